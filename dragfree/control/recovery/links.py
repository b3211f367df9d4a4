"""The laser links as one spacecraft sees them, and how it holds its pointing without one."""

import math
from collections.abc import Sequence

import numpy as np

from dragfree.constellation import LONGEST_ARM, TELEMETRY_RATE
from dragfree.numerics.kernels import inline
from dragfree.numerics.records import Array, Record, shape
from dragfree.numerics.vectors import dot, take
from dragfree.scenario.signals import COORDINATES
from dragfree.spacecraft.signals import DARK, DWS, GUIDANCE, LOST, POSE_READING, READING, STAR_TRACKER, STATUS

_RING = 2 * int(LONGEST_ARM * TELEMETRY_RATE)
_NEVER = -(2**62)
_STAR_TIME = 300.0  # s over which the star tracker corrects a test mass that stands in for a beam (assumed)
_PITCH_LOOPS = (COORDINATES.index("eta1"), COORDINATES.index("eta2"))  # each is followed by its yaw


class Links(Record):
    factor: int  # steps in a telemetry sample
    delay: Array = shape(2)  # telemetry samples that light takes along each MOSA's arm
    # Rings that hold the number of each recent sample in which a beam missed its target.
    sent: Array = shape(2, _RING)
    received: Array = shape(2, _RING)  # the far MOSA's ``sent``
    alert_until: int  # from this step on, nothing that is known so far disturbs science mode
    blind: Array = shape(2)  # whether each MOSA's DWS is without its beam
    datum: Array = shape(2, 2)  # pointing plus test-mass angle, as they were when it went blind
    pointing_from_attitude: Array = shape(2, 2, 3)
    star_gain: float


def make_links(rate: int, side: int, light_times: Sequence[float]) -> Links:
    return Links(
        factor=rate // TELEMETRY_RATE,
        star_gain=1 / (_STAR_TIME * rate),
        pointing_from_attitude=[[[-0.5 * sign, math.sqrt(3) / 2, 0], [0, 0, 1]] for sign in (side, -side)],
        delay=np.maximum(np.rint(TELEMETRY_RATE * np.array(light_times)), 2),
        sent=_NEVER,
        received=_NEVER,
        alert_until=_NEVER,
    )


@inline
def receive(links: Links, mass: int, step: int) -> None:
    """Note that the beam which the far end sends to a MOSA in this step misses it."""
    sample = step // links.factor
    links.received[mass, sample % _RING] = sample
    links.alert_until = max(links.alert_until, (sample + int(links.delay[mass]) + 2) * links.factor)


@inline
def _missed_on_arrival(links: Links, ring: np.ndarray, mass: int, sample: int) -> bool:
    emission = sample - int(links.delay[mass])
    return ring[mass, emission % _RING] == emission


@inline
def follow_beams(links: Links, signals: np.ndarray, step: int) -> tuple[bool, bool, bool]:
    """Return whether a telescope is out of range, a beam fails to arrive, and one misses the far end."""
    any_lost = any_dark = any_missing = False
    sample = step // links.factor
    for mass in range(2):
        lost, dark = (
            signals[STATUS + LOST + mass] != 0.0,
            _missed_on_arrival(links, links.received, mass, sample),
        )
        if lost:
            links.sent[mass, sample % _RING] = sample
            links.alert_until = max(links.alert_until, (sample + int(links.delay[mass]) + 2) * links.factor)
        signals[STATUS + DARK + mass] = dark
        any_lost |= lost
        any_dark |= dark
        any_missing |= lost or _missed_on_arrival(links, links.sent, mass, sample)
    return any_lost, any_dark, any_missing


@inline
def hold_on_test_masses(links: Links, signals: np.ndarray, holding: bool) -> float:
    """Let the test mass of a blind MOSA fly free in pitch and yaw, and stand in for the beam.

    It keeps turning with the constellation, and the star tracker takes out its slow drift.
    Return the largest angle that stands in.
    """
    largest = 0.0
    for mass in range(2):
        blind = holding and signals[STATUS + LOST + mass] + signals[STATUS + DARK + mass] != 0.0
        for i in range(2):
            pointing, angle = READING + DWS + 2 * mass + i, signals[READING + POSE_READING + 6 * mass + 4 + i]
            if blind and not links.blind[mass]:
                links.datum[mass, i] = signals[pointing] + angle
            if blind:
                signals[pointing] = links.datum[mass, i] - angle
                by_stars = dot(
                    take(links.pointing_from_attitude[mass, i], 0), take(signals, READING + STAR_TRACKER)
                )
                links.datum[mass, i] += links.star_gain * (by_stars - signals[pointing])
                largest = max(largest, abs(signals[pointing]))
            if blind or links.blind[mass]:
                signals[GUIDANCE + _PITCH_LOOPS[mass] + i] = (
                    angle if blind else 0.0
                )  # leaves its loop no error
        links.blind[mass] = blind
    return largest
