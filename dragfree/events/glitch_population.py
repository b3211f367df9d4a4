"""Test-mass glitches as LISA Pathfinder had them: in clusters, and of a few kinds.

The constants are fitted by benchmarks/fit_pathfinder.py to the ordinary runs in the catalogue of
Baghi et al. 2022 (arXiv:2112.07490). Like Pathfinder, a spacecraft has one sequence for its two test masses.
"""

from functools import partial

import numpy as np
import scipy

from dragfree.constellation import MOSAS, MOSAS_OF, SPACECRAFT
from dragfree.errors import InputError
from dragfree.events.glitch_catalogue import read_shapes
from dragfree.numerics.noise import generator
from dragfree.scenario.model import Scenario

#: A hidden Markov chain. In each of its states, the interval in s to the next glitch follows a gamma law.
MEAN_INTERVAL = np.array([66.04, 400.0, 3229.0, 8092.0, 64260.0])
GAMMA_SHAPE = np.array([147.0, 2.095, 7.125, 4.395, 0.5457])
TRANSITIONS = np.array(
    [
        [0.9054, 0.0494, 0.0125, 0.0327, 0.0],
        [0.0228, 0.2852, 0.4231, 0.107, 0.1619],
        [0.0519, 0.2785, 0.6285, 0.0, 0.0411],
        [0.0232, 0.0244, 0.0093, 0.9257, 0.0173],
        [0.0, 0.1166, 0.0, 0.0, 0.8834],
    ]
)
#: A Gaussian mixture in log10 of (decay in s, |velocity| in m/s): share, means, deviations and correlation.
KINDS = np.array(
    [
        [0.2127, -0.9992, -13.14, 0.03252, 0.2661, 0.0552],
        [0.1965, -0.4865, -12.5, 0.08474, 0.08248, 0.1221],
        [0.09066, -0.3486, -12.13, 0.03814, 0.06851, 0.1648],
        [0.01138, 0.1412, -10.74, 1.002, 1.839, 0.9992],
        [0.1643, 0.9824, -12.69, 0.2797, 0.5804, -0.1597],
        [0.1448, 1.236, -12.03, 0.05431, 0.2674, 0.1376],
        [0.1797, 1.299, -12.48, 1.307, 0.7504, 0.3503],
    ]
)
#: The least and the most of those two in the catalogue, which no draw exceeds.
EXTREMES = np.array([[0.1, 3.702e-15], [4887.0, 2.149e-08]])
#: On the three spacecraft together.
MOST_GLITCHES = 1_000_000


def state_shares() -> np.ndarray:
    """Return the share of the intervals in each state."""
    shares = np.linalg.matrix_power(TRANSITIONS, 4096)[0]
    return shares / shares.sum()


def _pick(weights: np.ndarray, uniform: float | np.ndarray) -> np.ndarray:
    totals = np.cumsum(weights)
    return np.searchsorted(totals[:-1], uniform * totals[-1], side="right")


def clustered_arrivals(random: np.random.Generator, duration: float) -> np.ndarray:
    """Return sorted times in [0, duration). A longer duration begins with the times of a shorter one.

    Time 0 falls at random within an interval, which favours long ones, so the rate is the same throughout.
    """
    scale, times = MEAN_INTERVAL / GAMMA_SHAPE, []
    state = _pick(state_shares() * MEAN_INTERVAL, random.random())
    time = random.random() * random.gamma(GAMMA_SHAPE[state] + 1, scale[state])
    while time < duration:
        times.append(time)
        state = _pick(TRANSITIONS[state], random.random())
        time += random.gamma(GAMMA_SHAPE[state], scale[state])
    return np.array(times)


def fitted_shapes(uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a velocity and a decay for each row of four uniform numbers. Either sign is as likely."""
    kind = KINDS[_pick(KINDS[:, 0], uniform[:, 0])]
    normal = scipy.special.ndtri(np.maximum(uniform[:, 1:3], 1e-300))
    normal[:, 1] = kind[:, 5] * normal[:, 0] + np.sqrt(1 - kind[:, 5] ** 2) * normal[:, 1]
    decay, speed = np.clip(10 ** (kind[:, 1:3] + kind[:, 3:5] * normal), *EXTREMES).T
    return np.where(uniform[:, 3] < 0.5, speed, -speed), decay


def _listed_shapes(listed: tuple[np.ndarray, ...], uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows = (uniform[:, 0] * len(listed[0])).astype(int)
    return listed[0][rows], listed[1][rows]


def draw_glitches(scenario: Scenario) -> tuple[np.ndarray, ...]:
    """Return the time, MOSA, velocity and decay of the population's glitches over a run."""
    settings, tables = scenario.glitches, []
    span = scenario.duration * settings.rate_factor
    if (expected := len(SPACECRAFT) * span / (state_shares() @ MEAN_INTERVAL)) > MOST_GLITCHES:
        raise InputError(
            f"glitches.rate_factor: {expected:.3g} glitches are over the limit of {MOST_GLITCHES:,}; "
            "lower it or shorten the run"
        )
    listed = read_shapes(settings.shapes, settings.shapes_columns) if settings.shapes else None
    shapes = partial(_listed_shapes, listed) if listed else fitted_shapes
    for spacecraft, pair in zip(SPACECRAFT, MOSAS_OF):
        time = clustered_arrivals(generator(scenario.seed, spacecraft, "glitch_time"), span)
        uniform = generator(scenario.seed, spacecraft, "glitch_shape").random((len(time), 5))
        mosa = np.where(uniform[:, 4] < 0.5, *(int(MOSAS[index]) for index in pair))
        tables.append((time / settings.rate_factor, mosa, *shapes(uniform)))
    return tuple(map(np.concatenate, zip(*tables)))
