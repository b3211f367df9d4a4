"""Gain and phase margins of the science loops, each cut in turn with the others closed."""

from typing import NamedTuple

import numpy as np

from dragfree.control.state_space import StateSpace


class Margins(NamedTuple):
    """Two integrators make a loop conditionally stable, so its gain may neither rise nor fall too far."""

    crossover: float  # Hz, where the phase margin is least
    phase: float  # degrees
    gain_up: float  # dB; infinite if no gain upsets the loop
    gain_down: float  # dB
    peak_sensitivity: float  # dB, of 1 / (1 + L)


def loop_gains(open_loop: StateSpace, frequency: np.ndarray) -> np.ndarray:
    """What an analyser would measure in each loop while the others run, as (frequency, loop)."""
    sensitivity = np.linalg.inv(np.eye(len(open_loop.inputs)) + open_loop.response(frequency))
    return 1 / np.diagonal(sensitivity, axis1=1, axis2=2) - 1


def _at_zeros(level: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The values, interpolated to where the level changes sign."""
    before = np.flatnonzero(np.signbit(level[:-1]) != np.signbit(level[1:]))
    share = level[before] / (level[before] - level[before + 1])
    return values[before] + share * (values[before + 1] - values[before])


def margins(frequency: np.ndarray, gain: np.ndarray) -> Margins:
    """From one stable loop's gain on a fine logarithmic grid that holds all its crossings."""
    decibels, phase = 20 * np.log10(np.abs(gain)), np.unwrap(np.angle(gain))
    turns = np.arange(np.ceil(phase.min() / np.pi), np.floor(phase.max() / np.pi) + 1)
    critical = np.concatenate([[], *(_at_zeros(phase - np.pi * n, decibels) for n in turns[turns % 2 == 1])])
    distances = np.abs(np.degrees(_at_zeros(decibels, phase)) % 360 - 180)
    crossings = zip(distances, np.exp(_at_zeros(decibels, np.log(frequency))))
    phase_margin, crossover = min(crossings, default=(np.inf, np.nan))
    return Margins(
        float(crossover),
        float(phase_margin),
        float(np.min(-critical[critical < 0], initial=np.inf)),
        float(np.min(critical[critical >= 0], initial=np.inf)),
        float(-20 * np.log10(np.abs(1 + gain).min())),
    )
