"""How each noise in one spacecraft's closed loop reaches its states, readings and commands."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dragfree.budget.conditions import Conditions, principal_rows
from dragfree.budget.splines import Spline
from dragfree.control.checks import check_spacecraft
from dragfree.control.linear_loop import (
    LOAD_INPUTS,
    ROUNDING_INPUTS,
    SENSING_INPUTS,
    linear_model_about,
    log_grid,
)
from dragfree.control.state_space import StateSpace
from dragfree.numerics.noise import white_sigma
from dragfree.numerics.spectrum import Spectrum
from dragfree.numerics.synthesis import synthesised_asd
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.environment import sunlight_wrench
from dragfree.spacecraft.hardware import INTERFEROMETRIC, make_hardware
from dragfree.spacecraft.noise import CHANNELS_OF, push_asd, tables_of
from dragfree.spacecraft.noise_tables import as_white, table_of
from dragfree.spacecraft.signals import ELECTRODES, SCIENCE_READINGS
from dragfree.spacecraft.thrusters import rounding_noise

#: For each level in ``noise`` that acts in the loop, the entry of ``noise.sources`` that switches it.
LOOP_NOISES = {
    "test_mass": "test_mass",
    "thrust": "thrust",
    "ifo": "sensing",
    "grs": "sensing",
    "dws": "sensing",
    "electrodes": "actuation",
    "mosa": "actuation",
    "solar": "solar",
}
#: Two more outputs of the closed loop: the errors of reading x that each TMI's beat note has too.
TMI_ERRORS = ("tmi_error1", "tmi_error2")
_INPUTS = (*SENSING_INPUTS, *LOAD_INPUTS)
_KNOTS_PER_DECADE = 36  # with quintic splines, right to 1e-5


class _Unit(NamedTuple):
    """One of the independent noises in a loop."""

    name: str
    #: Its amplitude densities on the sensors' and the loads' inputs, and what multiplies them.
    row: np.ndarray
    shape: Callable[[np.ndarray, float], np.ndarray] | None  # of the frequency and the resolution


def _push_shape(mosa: Scenario, frequency: np.ndarray, resolution: float) -> np.ndarray:
    """The differences that give a level its shape, and the hold for a step, together cost about this sinc."""
    hold = 1 if table_of(mosa.noise, "test_mass") else np.sinc(frequency / mosa.dynamics.rate)
    return push_asd(mosa.noise, frequency, resolution) * hold


def _relative_asd(table: Spectrum, frequency: np.ndarray, resolution: float) -> np.ndarray:
    return synthesised_asd(table, frequency, resolution) / table.level


def _units(scenario: Scenario, sun: np.ndarray) -> list[_Unit]:
    """Those that are on, in a spacecraft's own scenario."""
    hardware, unit = make_hardware(scenario), np.eye(len(_INPUTS))
    sigma = [hardware.reading_sigma[INTERFEROMETRIC, :SCIENCE_READINGS], hardware.load_sigma[INTERFEROMETRIC]]
    white = unit * np.concatenate(sigma) / white_sigma(1.0, scenario.dynamics.rate)
    sensing, thrust, actuation = np.split(white[:, None], [SCIENCE_READINGS, SCIENCE_READINGS + ELECTRODES])
    sunlight = as_white(scenario.noise).solar * principal_rows(sunlight_wrench(scenario.spacecraft, sun))
    solar = [sunlight @ unit[SCIENCE_READINGS : SCIENCE_READINGS + ELECTRODES]]
    units = [
        _Unit("test_mass", mosa.spacecraft.test_mass * unit[_INPUTS.index(load)], partial(_push_shape, mosa))
        for mosa, load in zip(scenario.mosas, ("load_x1", "load_x2"))
    ]
    amplitudes = {"sensing": sensing, "thrust": thrust, "actuation": actuation, "solar": np.array(solar)}
    for source, channels in amplitudes.items():
        shapes = {i: partial(_relative_asd, table) for i, table in tables_of(scenario, source).items()}
        for i, rows in enumerate(channels):
            units += [_Unit(CHANNELS_OF[source][i][1], row, shapes.get(i)) for row in rows]
    return [each for each in units if LOOP_NOISES[each.name] in scenario.noise.sources]


def _with_tmi_errors(loop: StateSpace, scenario: Scenario) -> StateSpace:
    """Add the TMI_ERRORS. Cross-talk comes from the states, and the sensor's noise straight from an input."""
    read, true = (loop.select(loop.inputs, (f"{kind}x1", f"{kind}x2")) for kind in ("reading_", ""))
    shared = np.array([[mosa.noise.shared_readout] for mosa in scenario.mosas])
    c, d = np.vstack([loop.C, read.C - true.C]), np.vstack([loop.D, read.D * shared])
    return StateSpace(loop.A, loop.B, c, d, loop.dt, loop.states, loop.inputs, (*loop.outputs, *TMI_ERRORS))


class LoopTransfer:
    """Transfer functions from unit noises to some outputs of the closed loop, within a band.

    They are solved on a logarithmic grid and interpolated. That is linear, so what cancels between
    outputs on the grid cancels everywhere.
    """

    def __init__(
        self,
        scenario: Scenario,
        conditions: Conditions,
        spacecraft: int,
        outputs: Sequence[str],
        band: tuple[float, float],
    ) -> None:
        check_spacecraft(scenario, spacecraft)
        scenario = scenario.of_spacecraft(spacecraft)
        units = _units(scenario, conditions.sun[:, spacecraft - 1])
        loop = linear_model_about(scenario, conditions.side, conditions.frames[spacecraft - 1]).closed_loop
        loop = _with_tmi_errors(loop, scenario)
        knots = log_grid(loop, band[0] / 1.2, band[1] * 1.2, _KNOTS_PER_DECADE)
        rows = np.reshape([each.row for each in units], (-1, len(_INPUTS)))
        values, names = loop.select(_INPUTS, outputs).response(knots) @ rows.T, [each.name for each in units]
        if ROUNDING_INPUTS[0] in loop.inputs and units:  # any noise dithers the step; it counts as thrust
            rounding = rounding_noise(scenario.hardware, scenario.dynamics.rate)
            values = np.dstack([values, loop.select(ROUNDING_INPUTS, outputs).response(knots) @ rounding.T])
            names += ["thrust"] * len(rounding)
        self._shapes = {i: each.shape for i, each in enumerate(units) if each.shape}
        self._members = (np.array(names, str)[:, None] == np.array(list(LOOP_NOISES))).astype(float)
        self._spline = Spline(np.log(knots), values, 5) if units else None
        self._outputs, self._resolution = len(outputs), conditions.resolution

    def __call__(self, frequency: np.ndarray) -> np.ndarray:
        """As (frequency, output, unit noise)."""
        if self._spline is None:
            return np.zeros((len(frequency), self._outputs, 0), dtype=complex)
        values = self._spline(np.log(frequency))
        for i, shape in self._shapes.items():
            values[..., i] *= shape(frequency, self._resolution)[:, None]
        return values

    def power(self, transfer: np.ndarray) -> np.ndarray:
        """The PSDs of transfer functions as (..., unit noise), gathered as (..., LOOP_NOISES)."""
        return (transfer.real**2 + transfer.imag**2) @ self._members
