"""Refusing guidance that the sensors cannot follow.

All the entries of a spacecraft go through its linear closed loop together, with their phases and fades. What
counts is what each sensor then reads, which may be more or less than any entry's amplitude.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from dragfree.constellation import SPACECRAFT
from dragfree.control.linear_loop import (
    FEEDFORWARD_INPUTS,
    closed_loop_poles,
    linear_model_about,
    log_grid,
    without_velocity,
)
from dragfree.control.loops import make_loops
from dragfree.errors import LOG, InputError
from dragfree.scenario.model import Scenario
from dragfree.scenario.signals import COORDINATES, LOADS, Guidance
from dragfree.spacecraft.blocks import prefixed
from dragfree.spacecraft.curves import curve_of, extent
from dragfree.spacecraft.hardware import INTERFEROMETRIC, make_hardware
from dragfree.spacecraft.signals import DWS, ELECTRODES, MECHANISM, READING_NAMES, SCIENCE_READINGS
from dragfree.spacecraft.thrusters import allocation_of, room_of
from dragfree.spacecraft.waveforms import feedforward_timing

_SETTLING = 8.0  # time constants, after which a fade has left no trace
_OVERSHOOT = 2.0  # a bound on what a fade adds to the greatest steady response
_ENVELOPE_POINTS, _CURVE_POINTS, _TIMES = 2**13, 2**15, 2**15
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill an interval evenly, and fall in step with no sinusoid


class _Loop:
    """The response to guidance of the readings, then the electrodes and the thrusters, over their limits."""

    def __init__(self, scenario: Scenario, side: int) -> None:
        closed, hardware = linear_model_about(scenario, side).closed_loop, make_hardware(scenario)
        outputs = prefixed("reading", READING_NAMES) + prefixed("command", LOADS[:MECHANISM])
        self.dt, self.poles = closed.step, closed_loop_poles(closed)
        self.crossovers = make_loops(scenario).crossovers
        self.ranges = hardware.reading_range[INTERFEROMETRIC, :SCIENCE_READINGS]
        frequency = np.append(0.0, log_grid(closed, np.abs(self.poles).min() / 30, 0.5 / self.dt, 20))
        inputs = prefixed("guidance", COORDINATES) + FEEDFORWARD_INPUTS * (
            FEEDFORWARD_INPUTS[0] in closed.inputs
        )
        gains = without_velocity(closed.select(inputs, outputs)).response(frequency)
        readings, wrench, electrodes = np.split(gains, [SCIENCE_READINGS, SCIENCE_READINGS + ELECTRODES], 1)
        shares = [
            readings / self.ranges[:, None],
            electrodes / hardware.saturation[INTERFEROMETRIC][:, None],
            allocation_of(hardware.thrusters) @ wrench / room_of(hardware.thrusters)[:, None],
        ]
        self.frequency, self.gains = frequency, np.hstack(shares)  # as (frequency, output, input)
        self._scenario = scenario

    def _from_input(self, place: int, frequency: np.ndarray) -> np.ndarray:
        """Return the response as (frequency, output), also at negative and aliased frequencies."""
        folded = (frequency + 0.5 / self.dt) % (1 / self.dt) - 0.5 / self.dt
        values = CubicSpline(self.frequency, self.gains[..., place])(np.abs(folded))
        return np.where(folded[:, None] < 0, values.conj(), values)

    def gain(self, signal: Guidance, frequency: np.ndarray) -> np.ndarray:
        """Return the response to an entry as (frequency, output), with its feedforward."""
        loop, s = COORDINATES.index(signal.coordinate), 2j * np.pi * frequency[:, None]
        lead, lag = feedforward_timing(self._scenario, signal)
        forward = (
            self._from_input(len(COORDINATES) + loop, frequency) * s**2 * np.exp(s * lead) if lead else 0
        )
        return self._from_input(loop, frequency) * np.exp(-s * lag) + forward


def _smooth_step(share: np.ndarray) -> np.ndarray:
    share = np.clip(share, 0, 1)
    return share**3 * (10 + share * (6 * share - 15))


class _Entry(NamedTuple):
    """An entry of ``guidance``, from when to when it acts, and how long its loop takes to settle."""

    signal: Guidance
    start: float
    stop: float
    settling: float

    @property
    def edges(self) -> list[float]:
        rise = self.signal.ramp + self.settling
        fades = [self.start, self.start + rise, self.stop - self.signal.ramp, self.stop + self.settling]
        return fades + ([*self._moving, self._moving[1] + self.settling] if self.signal.file else [])

    @property
    def _moving(self) -> tuple[float, float]:
        """Return from when to when the rows of a table are flown."""
        curve = curve_of(self.signal)
        first, last = np.clip([curve.start, curve.stop], self.start, self.stop)
        return first, last

    def _response_to_curve(self, loop: _Loop, time: np.ndarray) -> np.ndarray:
        """Return the outputs for a table. Before and after its rows, the loop is taken to keep up."""

        def value(at: np.ndarray) -> np.ndarray:
            fade = np.minimum(at - self.start, self.stop - at) / self.signal.ramp
            return _smooth_step(fade) * curve_of(self.signal)(at)

        first, last = self._moving
        step = max((last - first + self.settling) / (_CURVE_POINTS - 128), loop.dt)
        grid = first + step * np.arange(-64, _CURVE_POINTS - 64)
        values = value(np.clip(grid, first, last))
        gain = loop.gain(self.signal, np.fft.rfftfreq(len(grid), step))
        changes = np.fft.rfft(np.diff(values, prepend=values[0]))[:, None] * (gain - gain[0])
        lagging = np.cumsum(np.fft.irfft(changes, axis=0), axis=0)
        return np.outer(value(time), gain[0].real) + np.transpose(
            [np.interp(time, grid, each, 0, 0) for each in lagging.T]
        )

    def response(self, loop: _Loop, time: np.ndarray) -> np.ndarray:
        """Return the outputs as (time, output). The fades go through the loop as the sinusoid's envelope."""
        signal, rise = self.signal, self.signal.ramp + self.settling
        if signal.amplitude is None or signal.frequency is None:
            return self._response_to_curve(loop, time)
        length = min(self.stop - self.start, 2 * rise)  # the steady middle is left out
        step = max((length + self.settling) / _ENVELOPE_POINTS, loop.dt)
        age = step * np.arange(_ENVELOPE_POINTS)
        spectrum = np.fft.fft(_smooth_step(np.minimum(age, length - age) / signal.ramp))
        sidebands = signal.frequency + np.fft.fftfreq(len(age), step)
        gain = loop.gain(signal, sidebands)
        envelopes = np.fft.ifft(spectrum[:, None] * gain, axis=0)
        ages = np.maximum(np.minimum(time - self.start, rise), time - self.stop + length)
        ages = np.where(time > self.start, ages, -1.0)
        carrier = signal.amplitude * np.exp(1j * (2 * np.pi * signal.frequency * time + signal.phase))
        return np.transpose([(carrier * np.interp(ages, age, each, 0, 0)).imag for each in envelopes.T])


def _entry(scenario: Scenario, loop: _Loop, signal: Guidance) -> _Entry:
    own = loop.poles[np.abs(loop.poles) > loop.crossovers[COORDINATES.index(signal.coordinate)] / 30]
    settling = _SETTLING / (2 * np.pi * np.abs(own.real).min())
    start = -scenario.dynamics.warmup if signal.start is None else signal.start
    stop = min(signal.stop or np.inf, max(scenario.duration, start) + signal.ramp + settling)
    return _Entry(signal, start, stop, settling)


def _times(entries: list[_Entry], first: float, last: float) -> np.ndarray:
    """Return times of the flight: as many within each fade as within each steady stretch."""
    edges = np.unique(np.clip([first, last, *(edge for each in entries for edge in each.edges)], first, last))
    shares = np.arange(max(_TIMES // len(edges), 256)) * _GOLDEN % 1
    return np.append(edges[:-1, None] + np.diff(edges)[:, None] * shares, last)


def _names(signals: dict[int, Guidance], places: list[int]) -> str:
    names = [f"guidance[{i}].{signals[i].size_key}" for i in places[:4]]
    return ", ".join(names) + (" and others" * (len(places) > 4))


def _check_ranges(scenario: Scenario, loop: _Loop, signals: dict[int, Guidance]) -> None:
    """Refuse one spacecraft's entries if a sensor reaches its range, and warn if an actuator does."""
    bound = sum(extent(s)[0] * np.abs(loop.gain(s, loop.frequency)).max(axis=0) for s in signals.values())
    if _OVERSHOOT * np.max(bound) < 1:
        return
    entries = {i: _entry(scenario, loop, signal) for i, signal in signals.items()}
    time = _times(list(entries.values()), -scenario.dynamics.warmup, scenario.duration)
    usage = np.abs(sum(entry.response(loop, time) for entry in entries.values()))
    beyond = usage[:, :SCIENCE_READINGS].max() >= 1
    output = int(usage.max(axis=0)[: SCIENCE_READINGS if beyond else None].argmax())
    worst = usage[:, output].argmax()
    if (share := usage[worst, output]) < 1:
        return
    parts = {i: abs(entry.response(loop, time[[worst]])[0, output]) for i, entry in entries.items()}
    names = _names(signals, [i for i, part in parts.items() if part > 0.05 * max(parts.values())])
    if beyond:
        span, key = loop.ranges[output], "grs_range" if output < DWS else "dws_range"
        raise InputError(
            f"{names}: the guidance takes the reading {READING_NAMES[output]} to {share * span:.3g}, "
            f"beyond the sensor's range of {span:g} (hardware.{key}); lower it, "
            "or set dynamics.limits = false"
        )
    key = "electrode_limit" if output < SCIENCE_READINGS + MECHANISM - ELECTRODES else "thrust_limit"
    LOG.warning(
        f"{names}: the guidance needs {share:.3g} times what hardware.{key} allows, so the actuators will "
        "saturate and the loops will not follow it"
    )


def check_guidance(scenario: Scenario, side: int) -> None:
    """Refuse guidance under which a sensor of a stable loop would reach its range."""
    signals = {i: signal for i, signal in enumerate(scenario.guidance) if extent(signal)[0]}
    if not signals or not scenario.dynamics.limits:
        return
    loop = _Loop(scenario, side)
    for number in SPACECRAFT:
        if own := {i: signal for i, signal in signals.items() if signal.spacecraft == number}:
            _check_ranges(scenario, loop, own)
