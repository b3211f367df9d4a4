"""Spectra and cross-spectra of the TDI channels, with their model."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from dragfree.budget.conditions import LEAST_FLEXING, Conditions, principal_rows
from dragfree.budget.model import model_psd
from dragfree.constellation import CHANNELS, SPACECRAFT
from dragfree.errors import InputError, RunError
from dragfree.scenario.model import Scenario
from dragfree.stages.dynamics import mean_frame
from dragfree.stages.frames import trajectories
from dragfree.stages.layout import Inputs, Layout, Piece, Source, Span, Variable, coordinate, pieces
from dragfree.stages.output_rate import filter_reach, output_clock
from dragfree.tdi.bands import shortness
from dragfree.tdi.combinations import CHANNELS_FROM_XYZ, all_channels, extra_channels
from dragfree.tdi.decimation import PASSBAND
from dragfree.tdi.gaps import segment_between_gaps
from dragfree.tdi.welch import FIRST_BIN, KAISER_BETA, Welch, stretches_of

INPUTS = ("orbits", "frames", "tdi")
PAIRS = ("XY", "XZ", "YZ", "AE", "AT", "ET")


def settings(scenario: Scenario) -> dict[str, Any]:
    return scenario.spectra.model_dump()


def files(scenario: Scenario) -> list[str]:
    return []


def revision(scenario: Scenario) -> int:
    """The model of revision 1 left out flexing that is slight for LISA, but not for shorter arms."""
    with suppress(InputError):  # the orbits' files may be gone
        delays = trajectories(scenario).light_travel_time(
            scenario.start + np.linspace(0, scenario.duration, 99)
        )
        if shortness(delays.mean()) > 1:
            sizes = np.abs(principal_rows(delays - delays.mean(axis=0))).max(axis=1)
            return 1 + int(
                np.any((sizes > LEAST_FLEXING / shortness(delays.mean())) & (sizes <= LEAST_FLEXING))
            )
    return 1


def welch_of(scenario: Scenario) -> Welch:
    """Decimation takes the reach of its filter from both ends of each stretch."""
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
    welch = welch_of(scenario)
    variables = {
        **coordinate("channel", "TDI channel", list(all_channels(scenario.tdi))),
        **coordinate("frequency", "frequency", welch.frequency, "Hz"),
        **coordinate("pair", "channels a and b of the mean of conj(a) b", PAIRS),
        "psd": Variable(("frequency", "channel"), "1/Hz", "one-sided PSD of fractional frequency"),
        "model_psd": Variable(("frequency", "channel"), "1/Hz", "analytic one-sided PSD of the noise"),
        "csd_real": Variable(("frequency", "pair"), "1/Hz", "one-sided cross-spectrum, real part"),
        "csd_imag": Variable(("frequency", "pair"), "1/Hz", "one-sided cross-spectrum, imaginary part"),
        "segments": Variable((), "1", "overlapping segments that were averaged", np.int64),
        "averages": Variable((), "1", "independent segments that they are worth"),
        "resolution": Variable((), "Hz", "equivalent noise bandwidth of the window"),
    }
    attrs = {"window": f"Kaiser, beta {KAISER_BETA:g}", "segment": welch.length / welch.rate}
    return Layout(variables, attrs=attrs)


def valid_stretches(tdi: Source) -> list[Span]:
    """The unbroken runs of valid samples."""
    found: list[Span] = []
    for part in pieces(tdi.clock.span, 1 << 20):
        for start, stop in stretches_of(tdi.read("valid", part), part[0]):
            found.append((found.pop()[0] if found and found[-1][1] == start else start, stop))
    return found


def _between(xyz: np.ndarray, pair: str) -> np.ndarray:
    first, second = (CHANNELS_FROM_XYZ[CHANNELS.index(channel)] for channel in pair)
    return np.einsum("ab,abf->f", np.outer(first, second), xyz)


def _psd(tdi: Source, welch: Welch, starts: np.ndarray, name: str) -> np.ndarray:
    return welch.cross_spectra(lambda start, stop: [tdi.read(name, (start, stop))], starts)[0, 0].real


def _measure(tdi: Source, welch: Welch, extra: Iterable[str]) -> Iterator[Piece]:
    stretches = valid_stretches(tdi)
    starts = welch.starts(stretches)
    if not len(starts):
        longest = max((stop - start for start, stop in stretches), default=0) / welch.rate
        raise RunError(
            f"spectra: lost links leave at most {longest:g} s of unbroken valid data, and a segment is "
            f"{welch.length / welch.rate:g} s; lower spectra.segment, or stop at the stage tdi"
        )
    xyz = welch.cross_spectra(lambda start, stop: [tdi.read(name, (start, stop)) for name in "XYZ"], starts)
    powers = [np.abs(_between(xyz, 2 * channel)) for channel in CHANNELS]
    yield 0, {"psd": np.column_stack(powers + [_psd(tdi, welch, starts, name) for name in extra])}
    for name, part in (("csd_real", np.real), ("csd_imag", np.imag)):
        yield 0, {name: np.column_stack([part(_between(xyz, pair)).copy() for pair in PAIRS])}
    counts = {"segments": len(starts), "averages": welch.averages(starts), "resolution": welch.resolution}
    yield 0, {name: np.array(value) for name, value in counts.items()}


def geometry(inputs: Inputs) -> tuple[np.ndarray, Conditions]:
    """The mean light travel times, and what else the budget takes from the orbits and the frames."""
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


def compute(scenario: Scenario, inputs: Inputs, span: Span) -> Iterator[Piece]:
    welch = welch_of(scenario)
    yield from _measure(inputs["tdi"], welch, extra_channels(scenario.tdi))
    channels = tuple(all_channels(scenario.tdi).values())
    delays, conditions = geometry(inputs)
    conditions = conditions._replace(resolution=welch.resolution)
    yield 0, {"model_psd": model_psd(scenario, welch.frequency, delays, conditions, channels)}
