"""The warm-up before a restart, and the comparison of its state with the one that arrives there."""

import math

import numpy as np

from dragfree.constellation import SPACECRAFT, TELEMETRY_RATE
from dragfree.control.recovery.law import CHECKPOINT_PERIOD
from dragfree.numerics.filters import REACH
from dragfree.scenario.model import Scenario
from dragfree.spacecraft import signals as at
from dragfree.spacecraft.flight import Flight
from dragfree.spacecraft.telemetry import last_step
from dragfree.stages.flying import first_step, lanes_for, launch_lanes, recorded
from dragfree.stages.layout import Inputs, Leg, State
from dragfree.stages.restarts import has_thrust_steps, warmup_of_restarts

#: The most by which a state may differ at a join, over its usual fluctuation. With thrust steps the two
#: flights round differently. Both are calibrated, at twelve times what the couplings and steps leave.
TOLERANCE, TOLERANCE_WITH_STEPS = 1e-2, 6.0
_SNAPSHOTS = 64  # of the second half of a warm-up, from which the fluctuations are taken
_STEADY = 1e-9  # the least share of its value that counts as a state's fluctuation

# The laws' own rows are compared too. The pointing and the errors tell what the MOSAs' large angles hide.
_COMPARED = np.r_[
    : at.VELOCITY,
    at.VELOCITY + 3 : at.STATES,
    at.OBSERVED + at.POINTING : at.OBSERVED + at.OBSERVABLES,
    at.ERRORS : at.ERRORS + at.LOOPS,
    at.ACTUATORS : at.ACTUATORS + at.LOAD_SIZE,
    at.LAGGED_MISMATCH : at.LAGGED_MISMATCH + at.ELECTRODES,
]
#: The rows that are zero while a spacecraft is in science mode and nothing is at a limit.
_ALARMS = [at.STATUS + at.MODE, at.STATUS + at.UNFIT, at.STATUS + at.UNFIT + 1]
_ALARMS += [at.THRUSTERS_SATURATED, at.ELECTRODES_SATURATED]


def _launch(scenario: Scenario, inputs: Inputs, last: int) -> Flight:
    """Return a flight that can warm up until a step, with the trim of the run and in step with its cycles."""
    first, rate = first_step(scenario), scenario.dynamics.rate
    period = CHECKPOINT_PERIOD * rate
    step = first + period * max(math.floor((last - first - warmup_of_restarts(scenario) * rate) / period), 0)
    original = launch_lanes(lanes_for(scenario, inputs, (first, first + 1)), inputs, first)
    trims = original.signals[at.TRIM : at.TRIM + at.LOAD_SIZE].T
    lanes = [lane._replace(trim=trim) for lane, trim in zip(lanes_for(scenario, inputs, (step, last)), trims)]
    flight = launch_lanes(lanes, inputs, step)
    for lane, craft in enumerate(flight.crafts):
        flight.signals[at.RING_SLOT, lane] = (step - first) % max(craft.hardware.transport.slots, 1)
    return flight


def warm_up(scenario: Scenario, inputs: Inputs, sample: int) -> Leg:
    """Return a leg that ends at a restart. Its state also holds the ``fluctuation`` of each signal.

    That is the median change between snapshots, which an event during the warm-up hardly raises.
    """
    rate = scenario.dynamics.rate
    flight = _launch(scenario, inputs, last_step(rate, sample))
    recording, snapshots = (sample - 1 - REACH) * (rate // TELEMETRY_RATE), []
    for step in np.linspace((flight.step + recording) // 2, recording, _SNAPSHOTS, dtype=int):
        flight.fly(int(step) - flight.step)
        snapshots.append(flight.signals.copy())
    leg = recorded(scenario, flight, (sample - 1, sample))
    return leg._replace(state=leg.state | {"fluctuation": np.median(abs(np.diff(snapshots, axis=0)), axis=0)})


def _is_calm(state: State) -> bool:
    """Return whether nothing is at a limit or being recovered, and no lost beam is still on its way."""
    awaited = "detector" in state and (state["detector"]["alert_until"] > state["step"]).any()
    return not (state["signals"][_ALARMS].any() or awaited)


def compare(scenario: Scenario, arrived: State, warmed: State) -> tuple[float, bool]:
    """Return the largest difference of a state over its fluctuation, and whether the flights agree."""
    rows = np.r_[_COMPARED, at.MEMORY : len(warmed["signals"])]
    old, new, usual = (
        each[rows, : len(SPACECRAFT)]
        for each in (arrived["signals"], warmed["signals"], warmed["fluctuation"])
    )
    scale = np.maximum(usual, _STEADY * np.maximum(abs(old), abs(new)))
    largest = np.divide(abs(old - new), scale, np.zeros_like(old), where=scale > 0).max(axis=0)
    stepped = [has_thrust_steps(scenario.of_spacecraft(craft)) for craft in SPACECRAFT]
    agree = (largest <= np.where(stepped, TOLERANCE_WITH_STEPS, TOLERANCE)).all()
    return float(largest.max()), bool(agree and _is_calm(arrived) and _is_calm(warmed))
