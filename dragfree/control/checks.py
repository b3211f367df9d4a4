"""Refusing settings with which the science loops cannot work."""

import numpy as np

from dragfree.control.science import LOOP_SETTINGS, loop_coefficients
from dragfree.errors import InputError
from dragfree.scenario.model import Scenario
from dragfree.scenario.signals import COORDINATES, LOADS
from dragfree.spacecraft.couplings import acceleration_field
from dragfree.spacecraft.hardware import actuator_decay
from dragfree.spacecraft.linearise import hold_integrals
from dragfree.spacecraft.signals import ELECTRODES, MECHANISM, READING_NAMES

_ACTUATOR_OF_SETTING = {"pointing": MECHANISM, "suspension": ELECTRODES}


def _single_loop_growth(scenario: Scenario, loop: int) -> float:
    """The largest pole of one loop, closed around its own double integrator and stiffness."""
    dt, name = 1 / scenario.dynamics.rate, COORDINATES[loop]
    step, (b0, b1, a1) = (values[..., loop] for values in loop_coefficients(scenario))
    decay, mean_decay = (
        v[_ACTUATOR_OF_SETTING.get(LOOP_SETTINGS[loop], 0)] for v in actuator_decay(scenario)
    )
    axis = READING_NAMES.index(name) % 6 if name in READING_NAMES else None
    stiffness = 0.0 if axis is None else acceleration_field(scenario.couplings)[1][axis, axis]
    plant = np.array([[0.0, 1.0], [stiffness, 0.0]])
    held = dt * np.eye(2) if scenario.dynamics.solver == "euler" else hold_integrals(plant, dt)[0]

    position, velocity, actuator, first, second, lead = np.eye(6)
    twice = position + first + second
    command = -(b0 * twice + lead)
    force = command + mean_decay * (actuator - command)
    transition = np.vstack(
        [
            [position, velocity] + held @ [velocity, stiffness * position + force],
            command + decay * (actuator - command),
            first + step * position,
            second + step * (position + first),
            b1 * twice + a1 * command,
        ]
    )
    if not np.isfinite(transition).all():
        return np.inf
    return float(np.abs(1 + np.linalg.eigvals(transition - np.eye(6))).max())


def check_loops(scenario: Scenario) -> None:
    """Refuse an unstable loop, and guidance that its sensor cannot follow."""
    if scenario.dynamics.solver == "none":
        return
    for loop, (name, key) in enumerate(zip(COORDINATES, LOOP_SETTINGS)):
        with np.errstate(all="ignore"):
            growth = _single_loop_growth(scenario, loop)
        if growth >= 1:
            raise InputError(
                f"control.{key}: the {name} loop is unstable with a crossover of "
                f"{getattr(scenario.control, key):g} Hz, given dynamics.rate, the lags and the stiffness"
            )
    for i, signal in enumerate(scenario.guidance if scenario.dynamics.limits else []):
        if signal.coordinate in READING_NAMES:
            span = scenario.hardware.grs_range[LOADS.index(signal.coordinate) % 6]
        else:
            span = scenario.hardware.dws_range * (2 if signal.coordinate == "phi_m" else 1)
        if abs(signal.amplitude) >= span:
            raise InputError(
                f"guidance[{i}].amplitude: {signal.amplitude:g} is beyond the sensor's range of {span:g}; "
                "lower it, or set dynamics.limits = false"
            )
