"""The spectral lines that the injections measure, and how they grow."""

import numpy as np
import xarray as xr

MODELS = ("linear", "nonlinear")
GUIDED = ("H", "x1", "x2")
LINES = ("f_H", "f_x1", "f_x2", "2f_H")
HARMONIC = ("x1", "y1", "z1", "phi1")  # the coordinates in which the line at 2 f_H is shown
RESOLVED = 100  # a line counts when it is this many times the linear model's, and the rounding
ROUNDING = 1e-18  # m, rad: the spacing of floats at a MOSA's angle, which every coordinate feels


def slopes(dataset: xr.Dataset) -> np.ndarray:
    """Return the power of the amplitude with which each coordinate's resolved line at 2 f_H grows."""
    found = []
    for linear, nonlinear in dataset.line_amplitude.sel(line="2f_H").transpose("coordinate", ...).values:
        clear = nonlinear > RESOLVED * np.maximum(linear, ROUNDING)
        points = np.log(dataset.amplitude.values[clear]), np.log(nonlinear[clear])
        found.append(np.polyfit(*points, 1)[0] if clear.sum() > 1 else np.nan)
    return np.array(found)
