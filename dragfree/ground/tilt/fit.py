"""Measured tilts carried through TDI: the sums of a least-squares fit."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from dragfree.constellation import CENTRAL_FREQUENCY, DISTANT, MOSAS, MOSAS_OF, SPACECRAFT, TELEMETRY_RATE
from dragfree.control.checks import check_spacecraft
from dragfree.control.linear_loop import linear_model_about
from dragfree.ground.couplings import TERMS, coupling_gains, coupling_terms
from dragfree.ground.downlink import NOISE_FLOOR
from dragfree.ground.responses import acceleration_response, arms_at, beat_to_tdi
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
#: The columns of the fit are the 24 tilts, the couplings' terms, the data, and six delays of the data.
_DATA = len(LABELS) + TERMS
_DELAYS, _COLUMNS = _DATA + 1, _DATA + 7
_LOOP_FREQUENCY = np.geomspace(5e-4, HIGHEST_FREQUENCY, 200)


class Sums(NamedTuple):
    """The sums R.R, R.y and y.y, and y's size, for the 24 tilt series R in TDI and the data y, whitened.

    ``bias`` is the mean of R.N, for the part N of R that is noise of the DWS. y is less what stiffness
    and cross-talk are assumed to add to it, and ``terms`` is R.P for each of those TERMS P.
    """

    normal: np.ndarray
    projection: np.ndarray
    power: float
    size: float
    bias: np.ndarray
    terms: np.ndarray = np.zeros((24, TERMS))


def total(parts: Sequence[Sums]) -> Sums:
    return Sums._make(np.sum(terms, axis=0) for terms in zip(*parts))


def segments(stretch: Span) -> list[Span]:
    """Return equal segments that overlap by half and fill a stretch, if it holds one."""
    start, room = stretch[0], stretch[1] - stretch[0]
    if room < SHORTEST:
        return []
    halves = max(-(-2 * room // LONGEST), min(2 * room // SHORTEST, 8))
    half = _FACTOR * fft.prev_fast_len(room // halves // _FACTOR, real=True)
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


def _band(length: int) -> tuple[slice, np.ndarray]:
    bins = slice(_FIRST_BIN, int(HIGHEST_FREQUENCY * length / TELEMETRY_RATE))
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


def _whitener(nominal: Scenario, length: int, arms: np.ndarray) -> np.ndarray:
    """Return matrices that leave the noise floor of X, Y, Z white and independent, as (frequency, 3, 3)."""
    frequency = _band(length)[1]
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


def _bias(response: np.ndarray, whitener: np.ndarray, length: int, correlation: np.ndarray) -> np.ndarray:
    """Return the bias of one segment, from the response as (frequency, channel, mosa and end)."""
    frequency = _band(length)[1]
    weights = _blurred(whitener.conj().swapaxes(1, 2) @ whitener, length, "constant")
    place = np.interp(np.log(frequency), np.log(_LOOP_FREQUENCY), np.arange(len(_LOOP_FREQUENCY)))
    shares = np.maximum(1 - np.abs(place - np.arange(len(_LOOP_FREQUENCY))[:, None]), 0)
    products = (response.conj().swapaxes(1, 2) @ weights @ response).reshape(len(frequency), -1)
    gathered = (shares * anti_alias_gain(frequency) ** 2 @ products.view(float)).view(complex)
    terms = np.einsum(
        "fmenh,fmanb->meanhb", gathered.reshape(-1, 6, 2, 6, 2), correlation.reshape(-1, 6, 2, 6, 2)
    )
    return terms.real.reshape(24, 24)


def _measured(dynamics: Source, gains: np.ndarray, span: Span) -> np.ndarray:
    """Return the 12 angles and, if any couplings are assumed, their terms less their means."""
    angles = dynamics.read("dws_reading", span).reshape(-1, 12).T.astype(float)
    if not gains.any():
        return angles
    coupled = coupling_terms(gains, dynamics, span).reshape(TERMS, -1)
    return np.vstack([angles, coupled - coupled.mean(axis=1, keepdims=True)])


def _in_band(tdi: Source, span: Span, bins: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return the transforms of X, Y and Z as if at the telemetry rate, and the bins that their rate keeps."""
    factor, length = round(tdi.clock.step * TELEMETRY_RATE), span[1] - span[0]
    data = np.array([tdi.read(name, (span[0] // factor, span[1] // factor)) for name in "XYZ"])
    spectra = factor * fft.rfft(data * _window(length)[::factor])[:, bins]
    kept = np.arange(bins.start, bins.stop) <= PASSBAND * length / factor
    return np.pad(spectra, ((0, 0), (0, len(kept) - spectra.shape[1]))), kept


def sums_of(nominal: Scenario, inputs: Inputs, correlation: np.ndarray | None, spans: Sequence[Span]) -> Sums:
    """Return the sums over neighbouring segments of one length. ``inputs`` holds orbits, dynamics and tdi.

    With no ``correlation`` of the DWS with its noise, the bias is left at zero.
    """
    length, generation, gains = spans[0][1] - spans[0][0], nominal.tdi.generation, coupling_gains(nominal)
    (bins, frequency), arms = _band(length), arms_at(inputs["orbits"], (spans[0][0] + spans[-1][1]) // 2)
    whitener, window = _whitener(nominal, length, arms), _window(length)
    size = fft.next_fast_len((_BEFORE + length + _AFTER) // _FACTOR, real=True)
    wide = fft.rfftfreq(size, _FACTOR / TELEMETRY_RATE)
    roll_off = special.erfc((wide - 1.125 * HIGHEST_FREQUENCY) / 0.0125) / 2
    sources = np.r_[np.arange(12).reshape(6, 1, 2).repeat(2, axis=1).ravel(), 12 : 12 + TERMS * gains.any()]

    @cache
    def response_in(span: Span) -> np.ndarray:
        """Return the response during a span, as (channel, column, frequency)."""
        own = arms_at(inputs["orbits"], sum(span) // 2)
        tilts = _tilt_response(wide, own, generation).reshape(3, 12, -1).repeat(2, axis=1)
        if not gains.any():
            return roll_off * tilts
        coupled = acceleration_response(wide, own, generation)
        return roll_off * np.hstack([tilts, coupled, coupled, coupled * -((2 * np.pi * wide) ** 2)])

    # The arms change steadily over these segments, so the response does too.
    early, late = response_in(spans[0]), response_in(spans[-1])
    products = np.zeros((_COLUMNS, _COLUMNS))
    used = np.r_[: len(sources), _DATA : _COLUMNS if nominal.has_chain else _DELAYS]
    for share, (start, stop) in zip(np.linspace(0, 1, len(spans)), spans):
        measured = _measured(inputs["dynamics"], gains, (start - _BEFORE, stop + _AFTER))
        spectra = fft.rfft(measured, size * _FACTOR)[sources, : len(wide)]
        series = fft.irfft((early + share * (late - early)) * spectra, size)
        series = series[..., _BEFORE // _FACTOR :][..., : length // _FACTOR] * window[::_FACTOR]
        data, kept = _in_band(inputs["tdi"], (start, stop), bins)
        columns = np.hstack([fft.rfft(series)[..., bins], data[:, None]])
        columns[:, -1] -= columns[:, 24:-1].sum(axis=1)
        if nominal.has_chain:  # X, Y and Z are each late by the drifting error of a clock's fit: fit that too
            slopes = 1j * frequency * data[:, None] * np.eye(3)[..., None]
            columns = np.hstack([columns, slopes, (share - 0.5) * slopes])
        white = (whitener @ columns.transpose(2, 0, 1))[kept].reshape(-1, len(used))
        parts = np.vstack([white.real, white.imag])
        products[np.ix_(used, used)] += parts.T @ parts
    products -= products[:, _DELAYS:] @ np.linalg.pinv(products[_DELAYS:, _DELAYS:]) @ products[_DELAYS:]
    products *= 4 / (TELEMETRY_RATE * length)
    bias = np.zeros((24, 24))
    if correlation is not None:
        response = _tilt_response(frequency, arms, generation).reshape(3, 12, -1).transpose(2, 0, 1)
        bias = len(spans) * _bias(response, whitener, length, correlation)
    count = 3 * int(kept.sum()) * len(spans)
    normal, terms, projection = products[:24, :24], products[:24, 24:_DATA], products[:24, _DATA]
    return Sums(normal, projection, products[_DATA, _DATA], count, bias, terms)
