"""One run from the stretches between its restarts.

The run is defined leg by leg, by ``fly_on``. At a restart it compares the state that arrives with that of a
warm-up. If they agree it goes on from the warm-up, while the flight that arrived fades out of the data.
Otherwise it goes on from the state that arrived. A stretch that ``fly_ahead`` has flown from the same
warm-up only saves ``fly_on`` the work, so no bit depends on whether, when or where that happened.

Beside the flight's own arrays, a state may hold these:

- ``restart``, the sample of the last restart from whose warm-up the flight went on;
- ``carried_knot`` and ``carried_velocity``, the velocity that was gathered before it;
- ``fading_...``, the whole state of the flight that arrived there, until it has faded;
- ``flagged``, the first sample of a leg within the fade whose data are invalid;
- ``joins``, the difference at each restart so far, and whether the flight went on from the warm-up.
"""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dragfree.constellation import MOSAS_OF, TELEMETRY_RATE
from dragfree.scenario.model import Scenario
from dragfree.scenario.restarts import FADE
from dragfree.spacecraft.flight import Flight, FlightError
from dragfree.stages import flying
from dragfree.stages.carried_velocity import CarriedVelocity
from dragfree.stages.channels import chosen_channels, split
from dragfree.stages.layout import Inputs, Leg, Piece, Span, State
from dragfree.stages.restarts import restart_samples
from dragfree.stages.warm_up import compare, warm_up

#: The share of the flight that arrived, in each sample from a restart on.
_SHARES = np.cos(np.linspace(0, np.pi / 2, FADE * TELEMETRY_RATE, endpoint=False)) ** 2
_FADING, _WARMED = "fading_", "warmed_"
Values = dict[str, np.ndarray]
_FADED: tuple[Values, np.ndarray, State] = {}, _SHARES[:0], {}


class Correction(NamedTuple):
    """What is added to the samples of a flight that was restarted."""

    carried: CarriedVelocity
    #: The variables of the flight that arrived, and its share in each sample, until it has faded.
    fading: Values
    shares: np.ndarray


def _prefixed(prefix: str, state: State) -> State:
    return {prefix + key: value for key, value in state.items()}


def _part(prefix: str, state: State) -> State:
    return {key.removeprefix(prefix): value for key, value in state.items() if key.startswith(prefix)}


def _carried(state: State) -> CarriedVelocity | None:
    own = _part("carried_", state)
    return CarriedVelocity(int(own["knot"]), own["velocity"]) if own else None


def _as_state(carried: CarriedVelocity) -> State:
    return _prefixed("carried_", {key: np.asarray(value) for key, value in carried._asdict().items()})


def _restarts(scenario: Scenario, inputs: Inputs) -> range:
    return restart_samples(scenario, inputs["dynamics"].clock)


def _warmed(scenario: Scenario, inputs: Inputs, sample: int) -> Leg | None:
    """Return the warm-up of a restart, unless it fails, as it may where the true flight does not."""
    try:
        leg = warm_up(scenario, inputs, sample)
    except FlightError:
        return None
    return leg._replace(state=leg.state | {"restart": np.asarray(sample)})


def _first_flagged(scenario: Scenario, samples: np.ndarray, first: int) -> float:
    """Return the first sample in which a spacecraft has no MOSA fit for science, or infinity.

    That is so in any recovery, and leaves none of X, Y and Z valid. One lost link would leave one.
    """
    lost = split(chosen_channels(scenario), samples)["pointing_lost"]
    flagged = lost[:, np.array(MOSAS_OF)].all(axis=2).any(axis=1)
    return first + int(flagged.argmax()) if flagged.any() else np.inf


def _fly(scenario: Scenario, inputs: Inputs, span: Span, state: State, like: Flight | None) -> Leg:
    """Fly on from a state. After a restart it keeps to one core, since the others have stretches to fly."""
    leg = flying.fly(scenario, inputs, span, state, like, threads="restart" not in state)
    if "restart" not in state:
        return leg
    fading = leg.samples[: max(int(state["restart"]) + len(_SHARES) - span[0], 0)]
    flagged = np.asarray(_first_flagged(scenario, fading, span[0]))
    return leg._replace(state=leg.state | {"restart": state["restart"], "flagged": flagged})


def fly_ahead(
    scenario: Scenario, inputs: Inputs, span: Span, previous: Leg | None
) -> tuple[Leg, Iterator[Piece]] | None:
    """Fly a span from the warm-up of the restart at which it begins, or on from the leg before.

    The result is the leg without its samples, and their variables. It is None if the flight has failed.
    """
    restarts = span[0] in _restarts(scenario, inputs)
    if not (start := _warmed(scenario, inputs, span[0]) if restarts else previous):
        return None
    try:
        leg = _fly(scenario, inputs, span, start.state, start.flight)
    except FlightError:
        return None
    state = leg.state | (_prefixed(_WARMED, start.state) if restarts else {})
    return leg.without_samples()._replace(state=state), flying.gather(scenario, leg.samples, span)


def _join(scenario: Scenario, inputs: Inputs, sample: int, arrived: State, ahead: Leg | None) -> State:
    """Return the state from which the flight goes on at a restart."""
    if ahead:
        warmed = _part(_WARMED, ahead.state)
    else:
        warmed = leg.state if (leg := _warmed(scenario, inputs, sample)) else {}
    difference, agree = compare(scenario, arrived, warmed) if warmed else (np.inf, False)
    joins = {"joins": np.vstack([arrived.get("joins", np.empty((0, 3))), [sample, difference, agree]])}
    if not agree:
        return arrived | joins
    carried = _carried(arrived) or CarriedVelocity.none(sample)
    carried = carried.with_difference(scenario, inputs["frames"], sample, arrived, warmed)
    return warmed | joins | _as_state(carried) | _prefixed(_FADING, arrived)


def _fade(
    scenario: Scenario, inputs: Inputs, span: Span, state: State, new: Leg
) -> tuple[Values, np.ndarray, State]:
    """Fly on the flight that arrived at the last restart. Return its variables, its shares and its state.

    Two recoveries may differ by much, so the fade ends where the data of either flight turn invalid.
    """
    restart, old = int(state["restart"]), _part(_FADING, state)
    end = int(min(float(new.state["flagged"]) + 1, restart + len(_SHARES)))
    span = span[0], min(span[1], end)
    leg = flying.fly(scenario, inputs, span, old, new.flight, threads=False)
    values, ending = split(chosen_channels(scenario), leg.samples), leg.state
    if carried := _carried(old):
        values["housing_velocity"] += carried.along_arms(scenario, inputs["frames"], span)
        ending |= _as_state(carried)
    end = int(min(_first_flagged(scenario, leg.samples, span[0]) + 1, end))
    return values, _SHARES[span[0] - restart : min(end, span[1]) - restart], ending if end > span[1] else {}


def fly_on(scenario: Scenario, inputs: Inputs, span: Span, previous: Leg | None, ahead: Leg | None) -> Leg:
    """Fly a span with no restart but at its start, unless the leg that was flown ``ahead`` is the same."""
    state, like = (previous.state, previous.flight) if previous else ({}, None)
    if span[0] in _restarts(scenario, inputs):
        state = _join(scenario, inputs, span[0], state, ahead)
    if ahead and ahead.state["restart"] == state.get("restart"):
        own = {key: value for key, value in ahead.state.items() if not key.startswith(_WARMED)}
        leg = ahead._replace(state=own, flight=ahead.flight or like)
    else:
        leg = _fly(scenario, inputs, span, state, like)
    ending = leg.state | ({"joins": state["joins"]} if "joins" in state else {})
    if not (carried := _carried(state)):
        return leg._replace(state=ending)
    ending |= _as_state(carried.moved_to(scenario, inputs["frames"], span[1]))
    values, shares, fading = _fade(scenario, inputs, span, state, leg) if _part(_FADING, state) else _FADED
    return leg._replace(
        state=ending | _prefixed(_FADING, fading), correction=Correction(carried, values, shares)
    )


def legs_through(
    scenario: Scenario, inputs: Inputs, span: Span, state: State | None
) -> Iterator[tuple[Span, Leg]]:
    """Fly any span from a state, and yield each part between its restarts with its leg."""
    leg = Leg(np.empty(0), state or {})
    within = [sample for sample in _restarts(scenario, inputs) if span[0] < sample < span[1]]
    for part in pairwise([span[0], *within, span[1]]):
        yield part, (leg := fly_on(scenario, inputs, part, leg, None))


def _blend(values: Values, correction: Correction, first: int) -> None:
    """Mix the flight that arrived into a piece, from this sample of its leg. A flag of either holds."""
    shares = correction.shares[first : first + len(values["mode"])]
    for name, old in correction.fading.items() if len(shares) else ():
        new, old = values[name][: len(shares)], old[first : first + len(shares)]
        new[...] = new + (shares * (old - new).T).T if new.dtype.kind == "f" else np.maximum(old, new)


def _join_table(inputs: Inputs, joins: np.ndarray) -> Values:
    """Return the variables of the joins. One that an earlier release flew through has no difference."""
    found = {sample: rest for sample, *rest in joins}
    times = inputs["dynamics"].read("join_time")
    differences, restarted = np.transpose([found.get(time * TELEMETRY_RATE, (np.nan, 0)) for time in times])
    return {"join_difference": differences, "join_restarted": restarted > 0}


def finished(
    scenario: Scenario, inputs: Inputs, span: Span, leg: Leg, ahead: Iterable[Piece] = ()
) -> Iterator[Piece]:
    """Yield the variables of a span, from the samples of its leg or else from those flown ``ahead``."""
    correction, clock = leg.correction, inputs["dynamics"].clock
    carried = correction.carried.along_arms(scenario, inputs["frames"], span) if correction else None
    for start, values in flying.gather(scenario, leg.samples, span) if leg.samples.size else ahead:
        if correction and carried is not None:
            values["housing_velocity"] += carried[start - span[0] :][: len(values["housing_velocity"])]
            _blend(values, correction, start - span[0])
        yield start, values
    if span[1] == clock.span[1] and restart_samples(scenario, clock._replace(after=0)):
        yield 0, _join_table(inputs, leg.state.get("joins", np.empty((0, 3))))
