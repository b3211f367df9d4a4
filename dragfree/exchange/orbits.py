"""A scenario's orbits, handed to the tools that take an object of lisaorbits."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.constants import Julian_year

from dragfree.constellation import LONGEST_ARM
from dragfree.errors import InputError
from dragfree.orbits.analytic import EqualArm, Keplerian
from dragfree.orbits.sources import file_clocks
from dragfree.orbits.trajectories import ECLIPTIC_FROM_ICRS
from dragfree.pipeline.results import Run
from dragfree.scenario.model import Scenario
from dragfree.stages.orbits import trajectories

if TYPE_CHECKING:
    import lisaorbits

_LONGEST_STEP, _TURN = 2e4, 0.03  # s, and the angle in rad by which the arms may turn in a step
_MOST_STEPS = 200_000


def to_lisaorbits(scenario: Scenario | Run) -> "lisaorbits.Orbits":
    """Return the orbits as an object of lisaorbits, on the axes of its installed version.

    The object's time is that of LISA Orbits for the same source: seconds since the first epoch for a model
    or plain columns, an HDF5 file's own clock, and seconds since 2035 for files with dates.

    Args:
        scenario: A ``Scenario``, or a ``Run``.

    Returns:
        ``KeplerianOrbits`` or ``EqualArmlengthOrbits`` for those models and Taiji's. Otherwise
        ``InterpolatedOrbits``, which span the segments of the files that the run lies in, or for TianQin's
        model the run and a year on either side.

    Raises:
        InputError: The orbits are unknown, cannot be read, or do not cover the run.
    """
    import lisaorbits

    scenario = scenario.scenario if isinstance(scenario, Run) else scenario
    if not scenario.measurements.orbits:
        raise InputError("measurements.orbits: is false, so the orbits of these measurements are unknown")
    orbits = trajectories(scenario)
    if isinstance(orbits, Keplerian | EqualArm):
        kind = (
            lisaorbits.KeplerianOrbits if isinstance(orbits, Keplerian) else lisaorbits.EqualArmlengthOrbits
        )
        return kind(L=orbits.arm_length, m_init1=orbits.longitude)
    first, last = orbits.extent
    if math.isinf(last):
        first, last = max(scenario.start - Julian_year, 0.0), scenario.start + scenario.duration + Julian_year
    step = min(_LONGEST_STEP, orbits.least_step, _TURN / (orbits.turn_rate(scenario.start) + 1e-12))
    origin = file_clocks(scenario.orbits)[0].origin
    time = origin + np.linspace(
        first, last, int(np.clip(math.ceil((last - first) / step), 8, _MOST_STEPS)) + 1
    )
    position = orbits.motion(time - origin)[0]
    if int(lisaorbits.__version__.partition(".")[0]) < 3:
        position = position @ ECLIPTIC_FROM_ICRS.T
    # Its files begin at t_init, and need the positions from one light time before.
    return lisaorbits.InterpolatedOrbits(time, position, t_init=time[0] + LONGEST_ARM)
