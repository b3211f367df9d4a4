"""Measured tilts carried through TDI: the sums of a least-squares fit."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, sparse, special

from dragfree.constellation import CENTRAL_FREQUENCY, DISTANT, MOSAS, MOSAS_OF, SPACECRAFT, TELEMETRY_RATE
from dragfree.control.checks import check_spacecraft
from dragfree.control.linear_loop import linear_model_about
from dragfree.ground.couplings import TERMS, coupling_gains, coupling_terms
from dragfree.ground.downlink import NOISE_FLOOR
from dragfree.ground.responses import acceleration_response, arms_at, beat_to_tdi, duration_of
from dragfree.noise.sources import ADDITIVE_LEVELS
from dragfree.numerics.filters import anti_alias_gain
from dragfree.optics.beatnotes import WAVELENGTH
from dragfree.optics.noise import gain_of, level_asd, rounding_asd
from dragfree.scenario.model import Scenario
from dragfree.scenario.noise import Noise
from dragfree.spacecraft.blocks import prefixed
from dragfree.spacecraft.noise_tables import mosa_noises, table_of
from dragfree.spacecraft.signals import DWS, READING_NAMES
from dragfree.stages.layout import Inputs, Source, Span
from dragfree.tdi.combinations import beat_response
from dragfree.tdi.decimation import PASSBAND

#: In the order of ``couplings.ttl``.
LABELS = tuple(f"{mosa} {end} {angle}" for mosa in MOSAS for end in ("rx", "tx") for angle in ("eta", "phi"))
#: Hz; above it the spacecraft hardly follows its commands, and the DWS shows only its own noise.
HIGHEST_FREQUENCY = 0.4
#: Telemetry samples in a segment of the fit.
SHORTEST, LONGEST = 1024, 16384
_FIRST_BIN = 3
_LEAKAGE = 8  # bins each way, beyond which the window passes 1e-18 of the power
_FACTOR = TELEMETRY_RATE  # the tilts go through TDI at 1 Hz
_BEFORE, _AFTER = 1024, 128  # samples around a segment, for the delays of TDI
_FEWEST = 64  # samples of TDI in a segment
_LOOP_FREQUENCY = np.geomspace(5e-4, HIGHEST_FREQUENCY, 200)


class Sums(NamedTuple):
    """The sums R.R, R.y and y.y, and y's size, for the 24 tilt series R in TDI and the data y, whitened.

    ``bias`` is the mean of R.N, for the part N of R that is noise of the DWS. y is less what stiffness
    and cross-talk are assumed to add to it, and ``terms`` is R.P for each of those TERMS P. In a fit
    with drift, R has 24 more series: the same, times the ``share_of_run``. ``unweighted`` is the
    trace that R.R of the first 24 would have without weights from the data.
    """

    normal: np.ndarray
    projection: np.ndarray
    power: float
    size: float
    bias: np.ndarray
    terms: np.ndarray = np.zeros((24, TERMS))
    unweighted: float = 0.0


def less_tilts(sums: Sums, coefficients: np.ndarray) -> Sums:
    """Return the sums of the data less the tilts times some coefficients."""
    explained = sums.normal @ coefficients
    power = sums.power - coefficients @ (2 * sums.projection - explained)
    return sums._replace(projection=sums.projection - explained, power=power)


def total(parts: Sequence[Sums]) -> Sums:
    return Sums._make(np.sum(terms, axis=0) for terms in zip(*parts))


def factor_of(tdi: Source) -> int:
    """Return the number of telemetry samples to one of TDI."""
    return round(tdi.clock.step * TELEMETRY_RATE)


def share_of_run(time: np.ndarray, tdi: Source) -> np.ndarray:
    """Return times as shares of the run, from -1/2 at its start to 1/2 at its end."""
    return time / duration_of(tdi) - 0.5


def shortest(factor: int) -> int:
    """Return the fewest telemetry samples of a segment, if TDI has one sample to ``factor`` of them."""
    return max(SHORTEST, _FEWEST * factor)


def segments(stretch: Span, factor: int = 1) -> list[Span]:
    """Return equal segments that overlap by half and fill a stretch of telemetry samples, if it holds one."""
    start, room, least = stretch[0], stretch[1] - stretch[0], shortest(factor)
    if room < least:
        return []
    halves = max(-(-2 * room // max(LONGEST, 2 * least)), min(2 * room // least, 8))
    unit = math.lcm(_FACTOR, factor)
    half = unit * fft.prev_fast_len(room // halves // unit, real=True)
    return [(first, first + 2 * half) for first in range(start, start + room - 2 * half + 1, half)]


def _dws_psd(noise: Noise) -> np.ndarray:
    """Return the DWS's PSD at _LOOP_FREQUENCY. A table is averaged around each, so that no line is missed."""
    if not (table := table_of(noise, "dws")):
        return np.full(len(_LOOP_FREQUENCY), noise.dws**2)
    half_step = np.sqrt(_LOOP_FREQUENCY[1] / _LOOP_FREQUENCY[0])
    edges = np.append(_LOOP_FREQUENCY / half_step, _LOOP_FREQUENCY[-1] * half_step)
    return table.power(edges) / np.diff(edges)


def reading_noise_correlation(nominal: Scenario, sides: np.ndarray) -> np.ndarray:
    """Return the cross-spectra of the 12 DWS readings and their noises, as (frequency, reading, noise).

    The loops steer against that noise, so a reading holds it times their sensitivity function.
    """
    out = np.zeros((len(_LOOP_FREQUENCY), 12, 12), dtype=complex)
    noises, readings = (prefixed(kind, READING_NAMES[DWS:]) for kind in ("sensing", "reading"))
    for number, side, mosas in zip(SPACECRAFT, sides.tolist(), MOSAS_OF):
        if "sensing" in (craft := nominal.of_spacecraft(number)).noise.sources:
            check_spacecraft(nominal, number)
            loop = linear_model_about(craft, side).closed_loop.select(noises, readings)
            psd = np.repeat([_dws_psd(mosa.noise) for mosa in craft.mosas], 2, axis=0).T
            own = np.add.outer(2 * np.array(mosas), [0, 1]).ravel()
            out[:, own[:, None], own] = loop.response(_LOOP_FREQUENCY).conj() * psd[:, None]
    return out


def _tilt_response(frequency: np.ndarray, arms: np.ndarray, generation: int) -> np.ndarray:
    """Return X, Y and Z per unit of tilt times coefficient, as (channel, mosa, rx or tx, frequency)."""
    phase = np.exp(-2j * np.pi * np.outer(arms, frequency))
    link = beat_to_tdi("isi", frequency, arms, generation)
    ends = np.stack([link, (link * phase)[:, DISTANT]], axis=2)
    return ends * (-2j * np.pi * frequency / (WAVELENGTH * CENTRAL_FREQUENCY))


def _band(length: int, factor: int) -> tuple[slice, np.ndarray]:
    """Return the bins of a segment that are fitted, and their frequencies."""
    stop = min(int(HIGHEST_FREQUENCY * length / TELEMETRY_RATE), int(PASSBAND * length / factor) + 1)
    bins = slice(_FIRST_BIN, stop)
    return bins, np.arange(bins.start, bins.stop) * (TELEMETRY_RATE / length)


def _window(length: int) -> np.ndarray:
    """Return a window whose squares, half a length apart, add up to 1, so that every sample counts once."""
    return np.sin(np.pi / 2 * np.sin(np.pi * np.arange(length) / length) ** 2)


def _blurred(spectra: np.ndarray, length: int, beyond: str) -> np.ndarray:
    """Mix (frequency, ...) spectra between bins as the window does, which fills TDI's nulls."""
    shares = np.abs(fft.fft(_window(length))[np.arange(-_LEAKAGE, _LEAKAGE + 1)]) ** 2
    return ndimage.convolve1d(spectra, shares / shares.sum(), axis=0, mode=beyond)


def _floored(noise: Noise, name: str) -> Noise:
    return noise.model_copy(update={name: max(getattr(noise, name), NOISE_FLOOR * getattr(Noise(), name))})


def _whitener(nominal: Scenario, frequency: np.ndarray, length: int, arms: np.ndarray) -> np.ndarray:
    """Return matrices that leave the noise floor of X, Y, Z white and independent, as (frequency, 3, 3)."""
    noises, spacing = mosa_noises(nominal), TELEMETRY_RATE / length
    responses = beat_response(frequency, arms, nominal.tdi.generation, True).transpose(1, 3, 0, 2)
    paths = []
    for name, level in ADDITIVE_LEVELS.items():
        asds = [
            level_asd(_floored(noise, name), name, frequency, spacing)
            * (level.on or level.source in noise.sources)
            for noise in noises
        ]
        paths.append(gain_of(level, responses) * np.column_stack(asds)[:, None])
    gains = np.dstack(paths) / CENTRAL_FREQUENCY
    floor = _blurred(gains @ gains.conj().swapaxes(1, 2), length, "nearest")
    floor += rounding_asd(*noises) ** 2 * np.eye(3)
    return np.linalg.inv(np.linalg.cholesky(floor)) / anti_alias_gain(frequency)[:, None, None]


def _measured(dynamics: Source, gains: np.ndarray, spans: Sequence[Span]) -> Iterator[np.ndarray]:
    """Yield for each span the 12 angles and, if any couplings are assumed, their terms less their means."""
    rows, end = np.empty((12 + TERMS * gains.any(), spans[0][1] - spans[0][0])), spans[0][0]
    for start, stop in spans:
        new, end = (max(start, end), stop), stop
        shared = new[0] - start  # with the span before, which need not be read again
        rows[:, :shared] = rows[:, rows.shape[1] - shared :]
        rows[:12, shared:] = dynamics.read("dws_reading", new).reshape(-1, 12).T
        if gains.any():
            rows[12:, shared:] = coupling_terms(gains, dynamics, new).reshape(TERMS, -1)
        yield np.vstack([rows[:12], rows[12:] - rows[12:].mean(axis=1, keepdims=True)])


class Batch:
    """Neighbouring segments of one length, transformed and whitened by the noise floor.

    ``columns`` is (segment, column, channel, frequency), in units in which that floor has a power of 1. The
    columns are the ``tilts``, the couplings' ``terms``, the ``data``, and the ``delays`` of the data.
    ``inputs`` holds orbits, dynamics and tdi.
    """

    def __init__(self, nominal: Scenario, inputs: Inputs, spans: Sequence[Span], drift: bool = False) -> None:
        self._nominal, self._inputs, self._spans, self._drift = nominal, inputs, spans, drift
        self._length, self._gains = spans[0][1] - spans[0][0], coupling_gains(nominal)
        self._bins, self._frequency = _band(self._length, factor_of(inputs["tdi"]))
        self._arms = arms_at(inputs["orbits"], (spans[0][0] + spans[-1][1]) // 2)
        self._whitener = _whitener(nominal, self._frequency, self._length, self._arms)
        self._window = _window(self._length)
        self.tilts = slice(0, len(LABELS) * (1 + drift))
        self.data = self.tilts.stop + TERMS * bool(self._gains.any())
        self.terms = slice(self.tilts.stop, self.data)
        self.delays = slice(self.data + 1, self.data + 1 + 6 * nominal.has_chain)
        self.columns = np.empty((len(spans), self.delays.stop, 3, len(self._frequency)), np.complex64)
        unit = self._whitener.transpose(1, 2, 0) * np.sqrt(4 / (TELEMETRY_RATE * self._length))
        for out, xyz in zip(self.columns, self._transforms()):
            for i in range(3):  # the whitener is triangular
                out[:, i] = sum(unit[i, j] * xyz[j] for j in range(i + 1))

    def _when(self, span: Span, step: int = 1) -> np.ndarray:
        return share_of_run(np.arange(*span, step) / TELEMETRY_RATE, self._inputs["tdi"])

    def _response(self, frequency: np.ndarray, span: Span) -> np.ndarray:
        """Return the response to the tilts and the terms during a span, as (channel, column, frequency)."""
        arms, generation = arms_at(self._inputs["orbits"], sum(span) // 2), self._nominal.tdi.generation
        parts = [_tilt_response(frequency, arms, generation).reshape(3, 12, -1).repeat(2, axis=1)]
        parts *= 1 + self._drift
        if self._gains.any():
            coupled = acceleration_response(frequency, arms, generation)
            parts += [coupled, coupled, coupled * -((2 * np.pi * frequency) ** 2)]
        return np.hstack(parts) * special.erfc((frequency - 1.125 * HIGHEST_FREQUENCY) / 0.0125) / 2

    def _transforms(self) -> Iterator[np.ndarray]:
        """Yield each segment's columns before they are whitened, as (channel, column, frequency)."""
        spans, tdi, factor = self._spans, self._inputs["tdi"], factor_of(self._inputs["tdi"])
        size = fft.next_fast_len((_BEFORE + self._length + _AFTER) // _FACTOR, real=True)
        wide = fft.rfftfreq(size, _FACTOR / TELEMETRY_RATE)
        angles = np.arange(12).reshape(6, 1, 2).repeat(2, axis=1).ravel()
        moving = 12 + TERMS * self._gains.any()  # the row of the first angle that is multiplied by the time
        sources = np.r_[angles, (moving + angles)[: 24 * self._drift], 12:moving]
        # The arms change steadily over these segments, so the response does too.
        response = self._response(wide, spans[0])
        step = (self._response(wide, spans[-1]) - response) / (len(spans) - 1) if len(spans) > 1 else 0.0
        wider = [(start - _BEFORE, stop + _AFTER) for start, stop in spans]
        readings = zip(wider, _measured(self._inputs["dynamics"], self._gains, wider))
        for share, (start, stop), (around, measured) in zip(
            np.linspace(-0.5, 0.5, len(spans)), spans, readings
        ):
            if self._drift:
                measured = np.vstack([measured, measured[:12] * self._when(around)])
            series = fft.irfft(response * fft.rfft(measured, size * _FACTOR)[sources, : len(wide)], size)
            series = series[..., _BEFORE // _FACTOR :][..., : self._length // _FACTOR]
            series *= self._window[::_FACTOR]
            response += step
            spectra = fft.rfft(series)[..., self._bins]
            xyz = np.array([tdi.read(name, (start // factor, stop // factor)) for name in "XYZ"])
            data = factor * fft.rfft(xyz * self._window[::factor])[:, None, self._bins]
            parts = [spectra, data - spectra[:, self.terms].sum(axis=1, keepdims=True)]
            if self._nominal.has_chain:  # X, Y and Z are each late by the drifting error of a clock's fit
                slopes = 1j * self._frequency * data * np.eye(3)[..., None]
                parts += [slopes, share * slopes]
            yield np.hstack(parts)

    def products(self, weights: np.ndarray) -> np.ndarray:
        """Return the products of all pairs of columns, with weights as (segment, channel, frequency)."""
        out = np.zeros((self.delays.stop,) * 2)
        for columns, weight in zip(self.columns, weights):
            rows = columns.reshape(len(out), -1).view(np.float32) * np.sqrt(weight).repeat(2)
            out += rows @ rows.T
        return out

    def power(self, factors: np.ndarray) -> np.ndarray:
        """Return the power of a sum of the columns, as (segment, channel, frequency)."""
        rows = self.columns.reshape(len(self.columns), len(factors), -1).view(np.float32)
        summed = (factors.astype(np.float32) @ rows).astype(float).view(complex)
        return (summed.real**2 + summed.imag**2).reshape(len(rows), 3, -1)

    @cached_property
    def _dws_response(self) -> tuple[np.ndarray, sparse.csr_array]:
        """Return the response as (frequency, channel, mosa and end), and its shares in _LOOP_FREQUENCY."""
        frequency, generation = self._frequency, self._nominal.tdi.generation
        response = _tilt_response(frequency, self._arms, generation).reshape(3, 12, -1).transpose(2, 0, 1)
        place = np.interp(np.log(frequency), np.log(_LOOP_FREQUENCY), np.arange(len(_LOOP_FREQUENCY)))
        shares = np.maximum(1 - np.abs(place - np.arange(len(_LOOP_FREQUENCY))[:, None]), 0)
        return response.copy(), sparse.csr_array(shares * anti_alias_gain(frequency) ** 2)

    def bias(self, weights: np.ndarray, correlation: np.ndarray) -> np.ndarray:
        """Return the mean of R.N for these weights, from the ``reading_noise_correlation``."""
        (response, shares), whitener = self._dws_response, self._whitener
        times, squares = (
            np.array([self._when(span, _FACTOR) for span in self._spans]),
            self._window[::_FACTOR] ** 2,
        )

        def moment(order: int) -> np.ndarray:
            summed = np.tensordot(times**order @ squares / squares.sum(), weights, 1).T[..., None]
            inverse = _blurred(whitener.conj().swapaxes(1, 2) @ (summed * whitener), self._length, "constant")
            products = (response.conj().swapaxes(1, 2) @ inverse @ response).reshape(len(inverse), -1)
            gathered = (shares @ products).reshape(-1, 6, 2, 6, 2)
            terms = np.einsum("fmenh,fmanb->meanhb", gathered, correlation.reshape(gathered.shape))
            return terms.real.reshape(24, 24)

        if not self._drift:
            return moment(0)
        mixed = moment(1)
        return np.block([[moment(0), mixed], [mixed, moment(2)]])

    def sums(self, products: np.ndarray, bias: np.ndarray) -> Sums:
        """Return the sums that some ``products`` hold, with the delays fitted and taken out."""
        tilts, data, delays = self.tilts, self.data, self.delays
        left = products - products[:, delays] @ np.linalg.pinv(products[delays, delays]) @ products[delays]
        terms = left[tilts, self.terms] if self._gains.any() else np.zeros((len(bias), TERMS))
        size = self.columns[:, 0].size
        return Sums(left[tilts, tilts], left[tilts, data], left[data, data], size, bias, terms)


def sums_of(nominal: Scenario, inputs: Inputs, correlation: np.ndarray | None, spans: Sequence[Span]) -> Sums:
    """Return the sums of a ``Batch`` for constant coefficients, with no weights from the data.

    With no ``correlation`` of the DWS with its noise, the bias is left at zero.
    """
    batch = Batch(nominal, inputs, spans)
    weights = np.ones(batch.columns[:, 0].shape)
    bias = np.zeros((24, 24)) if correlation is None else batch.bias(weights, correlation)
    return batch.sums(batch.products(weights), bias)
