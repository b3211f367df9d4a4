"""Spacecraft that fly together, since a beam that misses its target blinds the far end.

Nothing can cross an arm in less than a light time, so slices of that length are exact. While all is
calm they fly far longer slices without the coarse sensors' noise, and take back any in which
something happened. The result does not depend on where the slices fall.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dragfree.constellation import DISTANT, MOSAS_OF, TELEMETRY_RATE
from dragfree.control.recovery.law import GIVEN_UP
from dragfree.control.recovery.links import receive
from dragfree.numerics.filters import REACH
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.environment import Environment
from dragfree.spacecraft.flight import Flight, FlightError
from dragfree.spacecraft.noise import LoopNoise
from dragfree.spacecraft.signals import ATTITUDE, LINK_STATE, LOST, MODE, STATUS, STATUS_SIZE
from dragfree.spacecraft.telemetry import record

_LONGEST_SLICE = 1 << 17  # steps
_ZERO_WHEN_CALM = STATUS + np.r_[MODE, LOST, LOST + 1, LINK_STATE:STATUS_SIZE]


def with_cause(error: FlightError, flight: Flight) -> FlightError:
    """The error itself, unless it was the recovery law that ended the flight."""
    if flight.hardware.bound[ATTITUDE] != GIVEN_UP:
        return error
    controller = flight.controller
    culprit = "the attitude" if controller.attitude_settled == controller.all_settled else "the test masses"
    cause = f"the recovery gave up after {controller.time_limit / flight.rate:g} s (recovery.time_limit)"
    return FlightError(error.spacecraft, error.time, culprit, cause)


def set_light_times(flight: Flight, light_times: np.ndarray) -> None:
    """Give a flight its arms, from the light times of all six links in seconds."""
    own = light_times[list(MOSAS_OF[flight.spacecraft - 1])]
    flight.controller.links.delay = np.maximum(np.rint(TELEMETRY_RATE * own), 2)


@dataclass
class Member:
    """A flight with what ``telemetry.record`` needs of it."""

    flight: Flight
    environment: Environment
    history: np.ndarray | None

    def copy(self, columns: int) -> "Member":
        """An independent one, whose history has only so many columns."""
        history = None if self.history is None else self.history[:, :columns]
        return Member(Flight.restore(self.flight.law, self.flight.snapshot()), self.environment, history)


def _exchange(members: Sequence[Member]) -> None:
    ends = {
        mosa: (member.flight.controller.links, mass)
        for member in members
        for mass, mosa in enumerate(MOSAS_OF[member.flight.spacecraft - 1])
    }
    for mosa, (links, mass) in ends.items():
        if DISTANT[mosa] in ends:
            far, far_mass = ends[DISTANT[mosa]]
            receive(links, mass, far.sent[far_mass])


def _fly_slice(
    members: Sequence[Member], noises: Sequence[LoopNoise], columns: np.ndarray, span: tuple[int, int]
) -> list[np.ndarray]:
    """Each member's samples. Of several failures, the earliest is raised."""
    samples, failures = [], []
    for member, noise in zip(members, noises):
        try:
            rows, member.history = record(
                member.flight, member.environment, noise, columns, span, member.history
            )
            samples.append(rows)
        except FlightError as error:
            failures.append(with_cause(error, member.flight))
    if failures:
        raise min(failures, key=lambda failure: failure.time)
    _exchange(members)
    return samples


def _alerts(members: Sequence[Member]) -> list[int]:
    return [int(member.flight.controller.links.alert_until) for member in members]


def _fly_ahead(
    members: list[Member], noises: Sequence[LoopNoise], columns: np.ndarray, span: tuple[int, int]
) -> list[np.ndarray] | None:
    """The samples of a slice in which nothing happens; else None, with the members as they were.

    The last columns are left out for as long as they are signals that stay zero in such a slice.
    """
    kept = len(np.trim_zeros(~np.isin(columns, _ZERO_WHEN_CALM), "b"))
    scouts = [member.copy(kept) for member in members]
    try:
        samples = _fly_slice(scouts, noises, columns[:kept], span)
    except FlightError:
        return None
    if _alerts(scouts) != _alerts(members):
        return None
    for scout in scouts:
        scout.history = np.pad(np.asarray(scout.history), ((0, 0), (0, len(columns) - kept)))
    members[:] = scouts
    return samples


def _calm(members: Sequence[Member]) -> bool:
    """Whether nothing is under way, nor left in the history of the anti-alias filter."""
    flight = members[0].flight
    return max(_alerts(members)) <= flight.step - (2 * REACH + 1) * flight.rate // TELEMETRY_RATE


def fly_together(
    scenario: Scenario, members: list[Member], columns: np.ndarray, span: tuple[int, int]
) -> np.ndarray:
    """Like ``telemetry.record``, as (member, sample, column); ``members`` is left with their new state."""
    plain, full = (
        [LoopNoise(scenario, m.flight.spacecraft, coarse) for m in members] for coarse in (False, True)
    )
    safe = int(min(member.flight.controller.links.delay.min() for member in members)) - 1
    longest = _LONGEST_SLICE * TELEMETRY_RATE // scenario.dynamics.rate
    (start, stop), length = span, longest
    out = np.zeros((len(members), stop - start, len(columns)))
    while start < stop:
        bold = length > safe and _calm(members)
        warming_up = members[0].history is None
        end = min(start + (1 if warming_up else length if bold else safe), stop)
        samples = _fly_ahead(members, plain, columns, (start, end)) if bold else None
        if bold and samples is None:
            length = (end - start) // 4
            continue
        for whole, part in zip(out, samples or _fly_slice(members, full, columns, (start, end))):
            whole[start - span[0] : end - span[0], : part.shape[1]] = part
        start, length = end, min(2 * length + 1, longest)
    return out
