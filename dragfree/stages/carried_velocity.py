"""The velocity that the spacecraft have gathered before a restart, which is the one state that never fades.

It acts on nothing, so a stretch is flown without it and it is added afterwards. It is fixed in space,
and so turns in the target frame as in ``spacecraft/motion.py``. That is dv/dt = -omega x v, or twice as
much with the tide.
"""

from typing import NamedTuple, Self

import numpy as np

from dragfree.constellation import MOSAS_OF, SPACECRAFT, TELEMETRY_RATE
from dragfree.numerics.filters import REACH
from dragfree.numerics.interpolation import knot_span, resample
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.signals import POSE_RATE, VELOCITY
from dragfree.stages.channels import LANE_OF_MOSA, MASS_OF_MOSA, chosen_channels, split
from dragfree.stages.flying import mean_frame
from dragfree.stages.layout import Source, Span, State
from dragfree.stages.orbits import STEP

_SPACING = STEP * TELEMETRY_RATE  # samples between the knots of the frames


def _frames(scenario: Scenario, frames: Source, knots: Span) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the angular velocity and acceleration, and half the opening angle, as the solver has them."""
    if scenario.dynamics.solver != "linear":
        names = ("angular_velocity", "angular_acceleration", "opening_angle")
        omega, alpha, opening = (frames.read(name, knots) for name in names)
        return omega, alpha, opening / 2
    means, count = [mean_frame(frames, craft) for craft in SPACECRAFT], knots[1] - knots[0]
    omega = np.tile([frame[0] for frame in means], (count, 1, 1))
    return omega, 0 * omega, np.tile([np.pi / 6 + frame[2] for frame in means], (count, 1))


def _turns(omega: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Return the matrices that take a fixed vector from each knot to the next, by one Runge-Kutta step."""
    middle = (omega[:-1] + omega[1:]) / 2 + STEP / 8 * (alpha[:-1] - alpha[1:])
    one = np.eye(3)
    early, half, late = (STEP * np.cross(each[..., None, :], one) for each in (omega[:-1], middle, omega[1:]))
    second = half @ (one + early / 2)
    third = half @ (one + second / 2)
    return one + (early + 2 * (second + third) + late @ (one + third)) / 6


def _free_velocities(scenario: Scenario, state: State) -> np.ndarray:
    """Return the velocities that jitter leaves alone, as (spacecraft, 3), where a flight stands.

    They are those of the two test masses along their arms, in the last step that was recorded, and that of
    the first test mass across the plane, one step later.
    """
    last = split(chosen_channels(scenario), state["history"][-1:])
    along = (last["housing_velocity"] + last["tm_velocity"])[0, np.array(MOSAS_OF)]
    across = state["signals"][VELOCITY + 2] + state["signals"][POSE_RATE + 2]
    return np.column_stack([along, across[: len(SPACECRAFT)]])


class CarriedVelocity(NamedTuple):
    """Velocities along the target axes at one knot of the frames, as (spacecraft, axis, one or more)."""

    knot: int
    velocity: np.ndarray

    @classmethod
    def none(cls, sample: int) -> Self:
        return cls(knot_span(sample, sample + 1, _SPACING)[0], np.zeros((len(SPACECRAFT), 3, 1)))

    def _at_knots(self, scenario: Scenario, frames: Source, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the velocities from this knot up to another, and half of the opening angles there."""
        omega, alpha, half_angle = _frames(scenario, frames, (self.knot, stop))
        factor, velocities = 1 + scenario.dynamics.earth_tide, [self.velocity]
        for turn in _turns(factor * omega, factor * alpha):
            velocities.append(turn @ velocities[-1])
        return np.array(velocities), half_angle

    def moved_to(self, scenario: Scenario, frames: Source, sample: int) -> "CarriedVelocity":
        """Return the same velocities at the first knot that the samples from this one on need."""
        knot = self.none(sample).knot
        return CarriedVelocity(knot, self._at_knots(scenario, frames, knot + 1)[0][-1])

    def _components(self, scenario: Scenario, frames: Source, span: Span) -> np.ndarray:
        """Return those along the two arms and across the plane, at the knots that a span needs."""
        first, stop = knot_span(*span, _SPACING)
        velocities, half_angle = self._at_knots(scenario, frames, stop)
        x, y, z = np.moveaxis(velocities, 2, 0)
        shared = np.cos(half_angle)[..., None] * x
        opposed = (np.sin(half_angle) * frames.read("side"))[..., None] * y
        return np.stack([shared + opposed, shared - opposed, z], axis=2)[first - self.knot :]

    def along_arms(self, scenario: Scenario, frames: Source, span: Span) -> np.ndarray:
        """Return what this adds to the housings' velocities, as (sample, mosa)."""
        knots = self._components(scenario, frames, span)[:, LANE_OF_MOSA, MASS_OF_MOSA, 0]
        return resample(knots, _SPACING, *span).T

    def with_difference(
        self, scenario: Scenario, frames: Source, sample: int, arrived: State, warmed: State
    ) -> "CarriedVelocity":
        """Return this plus the velocity that a warmed-up flight lacks at the sample of its restart.

        The test masses' velocities are matched, since the spacecraft's own may differ by their jitter.
        """
        span = sample - 1 + REACH, sample + 1 + REACH
        axes = CarriedVelocity(self.knot, np.tile(np.eye(3), (len(SPACECRAFT), 1, 1)))
        knots = axes._components(scenario, frames, span)
        now, later = resample(knots.reshape(len(knots), -1), _SPACING, *span).T.reshape(2, *knots.shape[1:])
        now[:, 2] += (later - now)[:, 2] * TELEMETRY_RATE / scenario.dynamics.rate
        lacking = _free_velocities(scenario, arrived) - _free_velocities(scenario, warmed)
        return self._replace(velocity=self.velocity + np.linalg.solve(now, lacking[..., None]))
