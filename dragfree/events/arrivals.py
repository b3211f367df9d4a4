"""Poisson arrivals (Pan and Meng 2023, Eq. 20)."""

import math

import numpy as np


def poisson_arrivals(random: np.random.Generator, rate: float, duration: float) -> np.ndarray:
    """Return sorted times in [0, duration), with exponential gaps of mean 1 / rate.

    From the same generator state, a longer duration begins with the times of a shorter one. How many
    numbers are drawn depends on the duration, so give the generator no other use.
    """
    expected = rate * duration
    if expected <= 0:
        return np.empty(0)
    count = int(expected + 5 * math.sqrt(expected)) + 10
    gaps = random.standard_exponential(count)
    while (times := np.cumsum(gaps) / rate)[-1] < duration:
        gaps = np.concatenate([gaps, random.standard_exponential(count)])
    return times[times < duration]
