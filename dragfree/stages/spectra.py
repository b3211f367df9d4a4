"""Spectra and cross-spectra of the TDI channels, with their model, and the sources of waves in them."""

import logging
import pickle
import threading
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from dragfree.budget.conditions import Conditions, Subtracted
from dragfree.budget.model import model_psd
from dragfree.budget.wave_snr import AET
from dragfree.budget.waves import wave_psd
from dragfree.constellation import CHANNELS, SPACECRAFT
from dragfree.control.loops import NoModel
from dragfree.errors import InputError, RunError
from dragfree.scenario.keys import paths_read_by, read_by
from dragfree.scenario.model import Scenario
from dragfree.stages.drawn import drawn_variables
from dragfree.stages.flying import mean_frame
from dragfree.stages.layout import Inputs, Layout, Part, Piece, Source, Span, Variable, coordinate
from dragfree.stages.margins import TDI_MARGINS
from dragfree.stages.measured import warn_if_contradicted
from dragfree.stages.model_key import model_key
from dragfree.stages.output_rate import filter_reach, output_clock
from dragfree.stages.sources import snrs, source_attrs, source_pieces, source_variables
from dragfree.stages.validity import lone_stretches, valid_stretches
from dragfree.tdi.combinations import CHANNELS_FROM_XYZ, XYZ, all_channels, extra_channels
from dragfree.tdi.decimation import PASSBAND
from dragfree.tdi.gaps import has_lost_links, segment_between_gaps
from dragfree.tdi.welch import FIRST_BIN, KAISER_BETA, Welch

INPUTS = ("orbits", "frames", "tdi")
PAIRS = ("XY", "XZ", "YZ", "AE", "AT", "ET")
#: The segments are transformed in this many shares, whatever the workers, so that the sums round alike.
SHARES = 2
_LOG = logging.getLogger(__name__)


def settings(scenario: Scenario) -> dict[str, object]:
    own = read_by(scenario, "spectra")
    return own.pop("spectra") | own


def files(scenario: Scenario) -> list[str]:
    return paths_read_by(scenario, "spectra")


def revision(scenario: Scenario) -> int:
    """Return 3. The model of 1 left out slight flexing of short arms, and that of 2 was 5% high at 1 Hz."""
    return 3


def welch_of(scenario: Scenario) -> Welch:
    """Return the estimator. Decimation takes the reach of its filter from both ends of each stretch."""
    factor, step = scenario.output.decimation, output_clock(scenario).step
    lost = 2 * filter_reach(scenario) + step if factor > 1 else 0.0
    usual = Welch.for_run(scenario.duration - lost, scenario.spectra.segment, factor).length * step
    welch = Welch.for_run(scenario.duration, segment_between_gaps(scenario, usual, lost), factor)
    if usual > scenario.duration - lost or not len(welch.frequency):
        raise InputError(
            f"spectra.segment: at an output.rate of {welch.rate:g} Hz it must be from "
            f"{FIRST_BIN / PASSBAND * step:g} to {scenario.duration - lost:g} s, and fit between the gaps"
        )
    return welch


def layout(scenario: Scenario) -> Layout:
    warn_if_contradicted(scenario)
    welch = welch_of(scenario)
    variables = {
        **coordinate("channel", "TDI channel", list(all_channels(scenario.tdi))),
        **coordinate("frequency", "frequency", welch.frequency, "Hz"),
        **coordinate("pair", "channels a and b of the mean of conj(a) b", PAIRS),
        "psd": Variable(("frequency", "channel"), "1/Hz", "one-sided PSD of fractional frequency"),
        "model_psd": Variable(("frequency", "channel"), "1/Hz", "analytic one-sided PSD of the noise"),
        "csd_real": Variable(("frequency", "pair"), "1/Hz", "one-sided cross-spectrum, real part"),
        "csd_imag": Variable(("frequency", "pair"), "1/Hz", "one-sided cross-spectrum, imaginary part"),
        "segments": Variable((), "1", "overlapping segments that X, Y and Z have in common", np.int64),
        "averages": Variable((), "1", "independent segments that they are worth"),
        "channel_averages": Variable(("channel",), "1", "independent segments in each channel's PSD"),
        "resolution": Variable((), "Hz", "equivalent noise bandwidth of the window"),
    }
    if scenario.gravitational_waves.is_stochastic:
        about = "analytic one-sided PSD of the foreground and the background"
        variables["waves_psd"] = Variable(("frequency", "channel"), "1/Hz", about)
    attrs = {"window": f"Kaiser, beta {KAISER_BETA:g}", "segment": welch.length / welch.rate}
    variables |= source_variables(scenario) | drawn_variables(scenario)
    return Layout(variables, attrs=attrs | source_attrs(scenario))


class Share(NamedTuple):
    """What some of the segments add to the means over all."""

    #: As (a, b, frequency); None if it has none of the segments that X, Y and Z have in common.
    xyz: np.ndarray | None
    #: The PSD of each channel that is measured by itself.
    own: dict[str, np.ndarray]


class Segments(NamedTuple):
    """Where the segments begin."""

    #: Those of X, Y and Z together, which give A, E, T and the cross-spectra.
    common: np.ndarray
    #: Those of each extra channel, and of X, Y or Z if it outlives a link.
    own: dict[str, np.ndarray]


def _segments(scenario: Scenario, tdi: Source, welch: Welch) -> Segments:
    shared, extra = valid_stretches(tdi), extra_channels(scenario.tdi)
    common = welch.starts(shared)
    if shared == [tdi.clock.span]:
        return Segments(common, dict.fromkeys(extra, common))
    # Beside whole gaps the channels differ only by their reach, and keep to the same segments.
    edges = 0 if has_lost_links(scenario) else len(shared) * sum(TDI_MARGINS) * welch.rate
    enough = np.diff(shared).sum() + edges
    stretches = {name: valid_stretches(tdi, [name]) for name in (*XYZ, "T", *extra)}
    starts = {
        n: welch.starts(each) if np.diff(each).sum() > enough else common for n, each in stretches.items()
    }
    if not any(map(len, starts.values())):
        longest = max((stop - start for each in stretches.values() for start, stop in each), default=0)
        raise RunError(
            f"spectra: lost links leave at most {longest / welch.rate:g} s of unbroken valid data, and a "
            f"segment is {welch.length / welch.rate:g} s; lower spectra.segment, or stop at the stage tdi"
        )
    common = starts.pop("T")
    return Segments(
        common, {n: own for n, own in starts.items() if n in extra or not np.array_equal(own, common)}
    )


def measure(scenario: Scenario, inputs: Inputs, number: int) -> Share:
    """Return one of the SHARES."""
    tdi, welch = inputs["tdi"], welch_of(scenario)
    common, own = _segments(scenario, tdi, welch)

    def part(names: Sequence[str], starts: np.ndarray) -> np.ndarray:
        taken = starts[number::SHARES]
        mean = welch.cross_spectra(lambda *span: [tdi.read(name, span) for name in names], taken)
        mean *= len(taken) / len(starts)
        return mean

    return Share(
        part(XYZ, common) if len(common) > number else None,
        {
            name: part([name], starts)[0, 0].real.copy()
            for name, starts in own.items()
            if len(starts) > number
        },
    )


def _between(xyz: np.ndarray, pairs: Iterable[str]) -> np.ndarray:
    """Return the real or imaginary part of the cross-spectra as (frequency, pair), from that of XYZ."""
    rows = (CHANNELS_FROM_XYZ[[CHANNELS.index(channel) for channel in pair]] for pair in pairs)
    return xyz.reshape(9, -1).T @ np.column_stack([np.kron(first, second) for first, second in rows])


def gather(scenario: Scenario, inputs: Inputs, results: Sequence[Any]) -> Iterator[Piece]:
    """Yield the variables, from the results of the PARTS."""
    modelled, waves, ratios, *shares = results
    yield 0, waves
    yield from source_pieces(scenario, ratios)
    welch, channels = welch_of(scenario), all_channels(scenario.tdi)
    common, own = _segments(scenario, inputs["tdi"], welch)
    found = [share.xyz for share in shares if share.xyz is not None]
    found = found or [np.full((3, 3, len(welch.frequency)), complex(np.nan, np.nan))]
    real = np.asarray(sum(each.real for each in found))
    powers = dict(zip(CHANNELS, np.abs(_between(real, (2 * channel for channel in CHANNELS))).T))
    for name in own:
        parts = [share.own[name] for share in shares if name in share.own]
        powers[name] = np.sum(parts, axis=0) if parts else np.full(len(welch.frequency), np.nan)
    yield 0, {"psd": np.column_stack([powers[name] for name in channels])}
    yield 0, {"csd_real": _between(real, PAIRS)}
    yield 0, {"csd_imag": _between(np.asarray(sum(each.imag for each in found)), PAIRS)}
    averages = welch.averages(common) if len(common) else 0.0
    worth = dict.fromkeys(channels, averages)
    worth |= {n: welch.averages(each) if len(each) else 0.0 for n, each in own.items() if each is not common}
    if lacking := [name for name in channels if not worth[name]]:
        _LOG.warning("spectra: lost links leave no whole segment of %s, which are NaN.", ", ".join(lacking))
    counts = {"segments": len(common), "averages": averages, "resolution": welch.resolution}
    yield 0, {name: np.array(value) for name, value in counts.items()} | {"model_psd": modelled}
    yield 0, {"channel_averages": np.array([*worth.values()])}


def geometry(inputs: Inputs) -> tuple[np.ndarray, Conditions]:
    """Return the mean light travel times, and what else the budget takes from the orbits and the frames."""
    orbits, frames = inputs["orbits"], inputs["frames"]
    delays = orbits.read("light_travel_time")
    mean = delays.mean(axis=0)
    return mean, Conditions(
        int(frames.read("side")[0]),
        tuple(mean_frame(frames, craft) for craft in SPACECRAFT),
        frames.read("sun_position"),
        np.diff(delays, axis=0) / orbits.clock.step,
        delays - mean,
        times=orbits.clock.step * np.arange(0.5, len(delays) - 1),
    )


@lru_cache(maxsize=1)
def _place_for(key: bytes) -> tuple[threading.Lock, list[np.ndarray]]:
    """Return a lock and a place for one model, which one thread computes while the others wait."""
    return threading.Lock(), []


def model(scenario: Scenario, inputs: Inputs, subtracted: Subtracted | None = None) -> np.ndarray:
    """Return the model's PSD. It is NaN for laws with no model. The last one is kept for the next seed."""
    welch, channels = welch_of(scenario), tuple(all_channels(scenario.tdi).values())
    delays, conditions = geometry(inputs)
    conditions = conditions._replace(resolution=welch.resolution, subtracted=subtracted)
    lock, kept = _place_for(pickle.dumps((model_key(scenario, channels), delays, conditions)))
    with lock:
        if not kept:
            try:
                kept.append(model_psd(scenario, welch.frequency, delays, conditions, channels))
            except NoModel:
                kept.append(np.full((len(welch.frequency), len(channels)), np.nan))
    return kept[0]


def model_of_waves(scenario: Scenario, inputs: Inputs) -> dict[str, np.ndarray]:
    """Return the variable that holds the foreground and the background, if there are any."""
    if not scenario.gravitational_waves.is_stochastic:
        return {}
    channels = tuple(all_channels(scenario.tdi).values())
    return {"waves_psd": wave_psd(scenario, welch_of(scenario).frequency, channels)}


def source_ratios(scenario: Scenario, inputs: Inputs) -> dict[str, np.ndarray]:
    """Return the SNRs of each kind of source of waves."""
    if not scenario.has_waves:
        return {}
    tdi = inputs["tdi"]
    found: dict[tuple[str, ...], list[Span]] = {AET: valid_stretches(tdi, XYZ)}
    found |= {(name,): own for name, own in lone_stretches(tdi).items()}
    stretches = {channels: tdi.clock.step * np.array(own) for channels, own in found.items() if own}
    return snrs(scenario, geometry(inputs)[1], stretches)


PARTS = (
    Part(model, ("orbits", "frames")),
    Part(model_of_waves, ()),
    Part(source_ratios, INPUTS),
    *(Part(partial(measure, number=number), INPUTS) for number in range(SHARES)),
)


def compute(scenario: Scenario, inputs: Inputs, span: Span) -> Iterator[Piece]:
    return gather(scenario, inputs, [part.compute(scenario, inputs) for part in PARTS])
