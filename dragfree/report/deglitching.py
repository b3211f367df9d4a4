"""The figure of a run's report that shows its TDI before and after deglitching."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from dragfree.constellation import CHANNELS
from dragfree.display.figures import draw_asd, new_figure
from dragfree.pipeline.results import Store, open_lazily
from dragfree.plots.digests import LowPassed
from dragfree.report.drawings import NARROW

CAPTION = (
    "Above, the spectrum of X, Y and Z together, before and after the subtraction. Then the loudest "
    "event that was subtracted, low-pass filtered, in the channel where it is largest: noise alone should "
    "be left. Below, every event that was found. Those that are unexplained are still in the data."
)
_MARKERS = {"impact": "C2^", "test_mass": "C0o", "unexplained": "C3x"}


class Comparison(NamedTuple):
    frequency: np.ndarray
    spectra: np.ndarray  # before and after
    events: dict[str, np.ndarray]
    duration: float
    title: str = ""
    time: np.ndarray = np.zeros(0)
    series: np.ndarray = np.zeros((2, 0))


def _close_up(stores: list[Store], time: float, decay: float) -> tuple[str, np.ndarray, np.ndarray]:
    """Return the title, times and filtered series of an event. An impact is quick, and has no ``decay``."""
    step, size = stores[0].clock[:2]
    cutoff = min(0.1 if np.isnan(decay) else 1 / (80 + 2 * decay), 0.2 / step)
    span = max(int((time - 8 / cutoff) / step), 0), min(int((time + 22 / cutoff) / step), size)
    data = np.array([[store.read(name, span) for name in "XYZ"] for store in stores])
    channel = int(np.abs(data[0] - data[1]).max(axis=1).argmax())
    series = np.array([LowPassed(store, cutoff).read("XYZ"[channel], span) for store in stores])
    title = f"{'XYZ'[channel]} below {1e3 * cutoff:.2g} mHz"
    return title, step * np.arange(*span) - time, series


def compare(glitches: Path, deglitched: Path, tdi: Path | None) -> Comparison:
    clean, michelsons = Store.open(deglitched), [CHANNELS.index(name) for name in "XYZ"]
    with open_lazily(glitches) as found:
        events = {name: found[name].values for name in ("time", "kind", "snr", "decay")}
    spectra = np.array([clean.read(name)[:, michelsons].mean(axis=1) for name in ("psd_before", "psd")])
    comparison = Comparison(clean.read("frequency"), spectra, events, clean.clock.step * clean.clock.size)
    snr = np.nan_to_num(events["snr"]) * (events["kind"] != "unexplained")
    if not (tdi and snr.any()):
        return comparison
    time, decay = (events[name][snr.argmax()] for name in ("time", "decay"))
    title, times, series = _close_up([Store.open(tdi), clean], time, decay)
    return comparison._replace(title=f"{title}, at the event of {time:.0f} s", time=times, series=series)


def deglitching_figure(comparison: Comparison, narrow: bool = False) -> Figure:
    figure, (spectra, series, events) = new_figure(3, 1, size=(NARROW if narrow else 10, 8.5))
    for label, colour, psd, values in zip(
        ("before", "after"), ("C1", "C0"), comparison.spectra, comparison.series
    ):
        draw_asd(spectra, comparison.frequency, psd, color=colour, label=label)
        series.plot(comparison.time, values, colour, label=label)
    spectra.set(xlabel="frequency (Hz)", ylabel="fractional frequency (1/√Hz)")
    series.set(xlabel="time since the event (s)", ylabel="fractional frequency")
    series.set_title(comparison.title or "nothing was subtracted", fontsize="medium")
    for kind, marker in _MARKERS.items():
        if (own := (comparison.events["kind"] == kind) & (comparison.events["snr"] > 0)).any():
            events.semilogy(*(comparison.events[n][own] for n in ("time", "snr")), marker, ms=4, label=kind)
    events.set(xlabel="time since the start of the run (s)", ylabel="SNR", xlim=(0, comparison.duration))
    for axes in (spectra, events):
        if axes.lines:
            axes.legend(fontsize="small")
    return figure
