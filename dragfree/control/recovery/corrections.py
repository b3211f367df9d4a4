"""Which scenarios may have been flown wrongly by the first revision of the dynamics stage."""

import math

import numpy as np

from dragfree.constellation import SPACECRAFT
from dragfree.errors import InputError
from dragfree.events.impacts import Impacts
from dragfree.events.schedule import schedule
from dragfree.scenario.model import Scenario
from dragfree.scenario.vehicle import inertia_tensor
from dragfree.spacecraft.thrusters import make_thrusters

_MARGIN = 1.25  # on the estimate, for loops that are less damped than the default
_QUIET_SHARE = 0.01  # of the DWS range: an attitude noise below this never loses a link


def _severity(scenario: Scenario, impacts: Impacts) -> np.ndarray:
    """For each impact, from above: its share of the DWS range or, if that is more, of a thruster's swing.

    A loop with the crossover w answers an impulse p with the load p w, within the time 1 / w. Saturated
    thrusters turn the spacecraft even under an impact with no angular momentum.
    """
    control, thrusters = scenario.control, make_thrusters(scenario.hardware)
    crossovers = (
        2 * math.pi * np.repeat([control.drag_free, control.drag_free_z, control.attitude], [2, 1, 3])
    )
    loads = np.hstack([impacts.momentum, impacts.angular_momentum]) * crossovers
    thrust = np.abs(loads @ thrusters.thrust_from_wrench[:, :6].T).max(axis=1)
    rate = impacts.angular_momentum @ np.linalg.inv(inertia_tensor(scenario.spacecraft.inertia))
    turn = np.linalg.norm(rate, axis=1) / crossovers[-1]
    return np.maximum(turn / scenario.hardware.dws_range, thrust / thrusters.swing)


def _worst_burst(scenario: Scenario, impacts: Impacts) -> float:
    """The severities add up on a spacecraft that is struck again before its slowest loop has settled."""
    control, worst = scenario.control, 0.0
    settling = 1 / min(control.drag_free, control.drag_free_z, control.attitude)
    for number in SPACECRAFT:
        own = impacts.select(impacts.spacecraft == number)
        total = np.r_[0.0, np.cumsum(_severity(scenario, own))]
        worst = (total[1:] - total[np.searchsorted(own.time, own.time - settling)]).max(initial=worst)
    return float(worst)


def _may_lose_a_link(scenario: Scenario) -> bool:
    if scenario.guidance or scenario.disturbances:
        return True
    span, inertia = scenario.hardware.dws_range, inertia_tensor(scenario.spacecraft.inertia).diagonal().min()
    jitter = max(scenario.noise.thrust[3:]) / inertia / (2 * math.pi * scenario.control.attitude) ** 1.5
    if max(jitter, scenario.noise.dws) > _QUIET_SHARE * span:
        return True
    try:
        return _MARGIN * _worst_burst(scenario, schedule(scenario, warn=False)) > 1
    except InputError:  # such as a catalogue that is gone
        return True


def is_corrected(scenario: Scenario) -> bool:
    """A link lost with no strategy came back with no scan, and ``fast`` left strayed test masses alone."""
    if scenario.dynamics.solver == "none" or not scenario.dynamics.limits:
        return False
    if scenario.recovery.strategy == "none":
        return scenario.recovery.reacquisition > 0 and _may_lose_a_link(scenario)
    couplings = scenario.couplings
    coupled = any(
        np.any(value) for value in (couplings.stiffness, couplings.self_gravity, couplings.crosstalk)
    )
    return scenario.recovery.strategy == "fast" and coupled and _may_lose_a_link(scenario)
