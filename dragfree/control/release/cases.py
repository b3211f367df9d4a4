"""The conditions of a release: the user's, the campaign's draws, and its worst corner."""

from typing import NamedTuple

import numpy as np

from dragfree.control.release.settings import Initial, Release, Spread
from dragfree.errors import InputError
from dragfree.numerics.noise import generator
from dragfree.scenario.vehicle import Hardware
from dragfree.spacecraft.couplings import PUBLISHED_STIFFNESS
from dragfree.spacecraft.hardware import CAGE


class Case(NamedTuple):
    """Arrays of (test mass, coordinate), in SI units and the frame of each cage."""

    pose: np.ndarray
    rate: np.ndarray
    disturbance: np.ndarray  # constant force and torque
    stiffness: np.ndarray  # acceleration per unit of the pose, which is a third dimension


def check_cage(settings: Release) -> None:
    """Refuse a test mass that would start outside its cage."""
    for section in ("initial", "spread"):
        for key, wall, unit in (("position", CAGE[0], "m"), ("attitude", CAGE[3], "rad")):
            value = getattr(getattr(settings, section), key)
            if value is not None and (largest := np.abs(value).max()) >= wall:
                raise InputError(
                    f"{section}.{key}: {largest:g} {unit} is outside the cage, which ends at {wall:g} {unit}"
                )


def _given(initial: Initial) -> Case:
    def joined(*parts: list[float] | list[list[float]] | None) -> np.ndarray:
        return np.hstack([np.broadcast_to(part or 0.0, (2, 3)) for part in parts])

    factor = 1.0 if initial.stiffness is None else initial.stiffness
    return Case(
        joined(initial.position, initial.attitude),
        joined(initial.velocity, initial.angular_velocity),
        joined(initial.force, initial.torque),
        np.stack([factor * PUBLISHED_STIFFNESS] * 2),
    )


def _half_widths(spread: Spread) -> Case:
    return Case(
        np.repeat([spread.position, spread.attitude], 3),
        np.repeat([spread.velocity, spread.angular_velocity], 3),
        spread.disturbance * np.array(Hardware().electrode_limit),
        spread.stiffness * PUBLISHED_STIFFNESS,
    )


def case_of(settings: Release, run: int) -> Case:
    """Return the user's case if there is one, or else this run's draw (Vidano 2022, Sec. 4)."""
    if settings.initial.given:
        return _given(settings.initial)
    random = generator(settings.seed, run, "release")
    return Case(
        *(width * random.uniform(-1, 1, (2, *width.shape)) for width in _half_widths(settings.spread))
    )


def worst_corner(spread: Spread) -> Case:
    """Return the largest offset, speed, disturbance and stiffness, all outwards; the two go opposite ways."""
    pose, rate, disturbance, stiffness = _half_widths(spread)
    signs = np.array([[1.0], [-1.0]])
    return Case(signs * pose, signs * rate, signs * disturbance, np.stack([stiffness] * 2))


def physical_limits(case: Case, authority: np.ndarray, delay: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the least overshoot and time to rest at the centre, of each axis alone and undisturbed."""
    start = case.pose + delay * case.rate
    stop = start + case.rate * np.abs(case.rate) / (2 * authority)
    outwards = np.where(stop < 0, -1.0, 1.0)
    top_speed = np.sqrt(authority * outwards * start + case.rate**2 / 2)
    steering = (outwards * case.rate + 2 * top_speed) / authority
    return np.maximum(np.abs(case.pose), np.abs(stop)), np.where(steering > 0, delay + steering, 0.0)
