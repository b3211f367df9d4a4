"""The coloured noises of the release phase (Vidano 2022, Appendix)."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from dragfree.numerics.kernels import kernel
from dragfree.numerics.noise import generator
from dragfree.scenario.model import Scenario
from dragfree.spacecraft.noise import Draws, LoopNoise

#: The (zero, pole) of each factor (s + zero) / (s + pole), in rad/s.
Shape = tuple[tuple[float, float], ...]

_SENSOR: Shape = ((3e-2, 2.58e-2), (5.4e-3, 2.933e-3), (9.6e-4, 4.333e-4), (1.7e-4, 6e-5))
_WIDE_ANGLE: Shape = (*_SENSOR[:3], (1.7e-4, 1.7e-5))  # pitch and yaw, as Table A3 prints them
_DWS: Shape = ((6e-3, 6e-5),) * 2
_FORCE_X: Shape = ((1.257e-4, 5.13e-6),) * 2
_ELECTRODE: Shape = ((1.257e-4, 2.81e-6),) * 2

#: By mode, wide range first, the shape of each channel of a draw.
SENSING = (
    ((_SENSOR,) * 4 + (_WIDE_ANGLE,) * 2) * 2 + (_DWS,) * 4,
    (_SENSOR,) * 12 + (_DWS,) * 4,
)
ACTUATION = (((_FORCE_X,) + (_ELECTRODE,) * 5) * 2 + ((), ()),) * 2

#: Levels at high frequency in high-resolution mode, per sqrt(Hz), as scenario keys (Tables A1, A4, A5).
#: The MOSAs are parked, so their mechanisms add nothing (assumed).
LEVELS = {
    "grs": [1.8e-9, 1.8e-9, 3e-9, 2e-7, 1.2e-7, 1.2e-7],
    "electrodes": [6e-16, 5e-15, 5e-15, 5e-17, 5e-17, 5e-17],
    "dws": 35e-9 / 300,
    "mosa": 0.0,
}


@kernel
def _colour(leak: np.ndarray, lift: np.ndarray, memory: np.ndarray, dt: float, samples: np.ndarray) -> None:
    """Filter (sample, channel) in place, by factors 1 + lift / (s + leak) given as (factor, channel)."""
    for k in range(len(samples)):
        for factor in range(len(memory)):
            for i in range(samples.shape[1]):
                value, held = samples[k, i], memory[factor, i]
                samples[k, i] = value + lift[factor, i] * held
                memory[factor, i] = held + dt * (value - leak[factor, i] * held)


def _stationary_root(shape: Shape, rate: float) -> np.ndarray:
    """Return a square root of the covariance of a filter's memory, after long under unit white noise."""
    zeros, poles = np.array(shape).T
    dynamics = np.tril(np.tile(zeros - poles, (len(shape), 1)), -1) - np.diag(poles)
    return np.linalg.cholesky(solve_continuous_lyapunov(dynamics, -np.ones_like(dynamics) / rate))


class Colouring:
    """Shaping filters with a gain of one at high frequency, stationary from their first sample."""

    def __init__(self, shapes: Sequence[Shape], rate: float, random: np.random.Generator) -> None:
        self._dt = 1 / rate
        self._leak, self._lift, self._memory = np.zeros((3, max(map(len, shapes)), len(shapes)))
        roots = {shape: _stationary_root(shape, rate) for shape in set(shapes) if shape}
        for channel, shape in enumerate(shapes):
            for factor, (zero, pole) in enumerate(shape):
                self._leak[factor, channel], self._lift[factor, channel] = pole, zero - pole
            if shape:
                self._memory[: len(shape), channel] = roots[shape] @ random.standard_normal(len(shape))

    def apply(self, samples: np.ndarray) -> None:
        """Colour the next (sample, channel) of unit white noise, in place."""
        _colour(self._leak, self._lift, self._memory, self._dt, samples)


class ReleaseNoise:
    """A run's loop noise, with the sensors and electrodes coloured. Draw its steps in order."""

    def __init__(self, scenario: Scenario, run: int, switch_step: int) -> None:
        self._white, self._switch_step = LoopNoise(scenario, run), switch_step
        rate, seed = scenario.dynamics.rate, scenario.seed
        self._colourings = {
            source: [
                Colouring(shapes, rate, generator(seed, run, f"{source}_memory", mode))
                for mode, shapes in enumerate(by_mode)
            ]
            for source, by_mode in (("sensing", SENSING), ("actuation", ACTUATION))
            if source in scenario.noise.sources
        }

    def draw_coarse(self, start: int, stop: int) -> np.ndarray:
        return self._white.draw_coarse(start, stop)

    def draw(self, start: int, stop: int) -> Draws:
        draws = self._white.draw(start, stop)
        for source, by_mode in self._colourings.items():
            samples = getattr(draws, source).copy()
            for colouring, part in zip(by_mode, np.split(samples, [max(self._switch_step - start, 0)])):
                colouring.apply(part)
            draws = draws._replace(**{source: samples})
        return draws
