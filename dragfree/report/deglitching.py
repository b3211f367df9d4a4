"""The part of a run's report that shows its TDI before and after `clean` or `deglitch`."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from dragfree.constellation import CHANNELS
from dragfree.display.figures import draw_asd, new_figure, new_grid
from dragfree.pipeline.results import Store, open_lazily, read_attrs
from dragfree.plots.digests import LowPassed
from dragfree.report.contents import NARROW, Contents

#: The most events that get a picture. A year has thousands.
MOST_PICTURES = 24
_CAPTION = (
    "Above, the spectrum of X, Y and Z together, before and after the subtraction, and the ratio of the two. "
    "Below, every event that was found. Those that are unexplained are still in the data."
)
_MARKERS = {"impact": "C2^", "test_mass": "C0o", "unexplained": "C3x"}
_WORDS = {"impact": "impact", "test_mass": "glitch", "unexplained": "left in"}
_LOWEST_CUTOFF, _POINTS = 1e-3, 400  # Hz; and the points of a picture


class Picture(NamedTuple):
    """An event in the channel where it is largest, filtered, against the time since it."""

    title: str
    time: np.ndarray
    before: np.ndarray
    after: np.ndarray
    #: The samples that were valid, and are no longer.
    marked: np.ndarray


class Comparison(NamedTuple):
    frequency: np.ndarray
    spectra: np.ndarray  # before and after
    events: dict[str, np.ndarray]
    duration: float
    pictures: list[Picture]

    @property
    def pictures_caption(self) -> str:
        count, shown = len(self.events["time"]), len(self.pictures)
        which = "Each event" if shown == count else f"The {shown} loudest of the {count} events"
        return (
            f"{which}, low-pass filtered, in the channel where it is largest. Where one was subtracted, "
            "noise and waves alone should be left. Pink marks what could not be subtracted, and is now "
            f"invalid. At most {MOST_PICTURES} events are drawn; glitches.nc lists all."
        )


class _AsValidAs:
    """A series with the valid samples of another, so that what was marked invalid can be shown."""

    def __init__(self, series: Store, other: Store) -> None:
        self._series, self._other, self.clock = series, other, series.clock

    def read(self, name: str, span: tuple[int, int] | None = None) -> np.ndarray:
        return (self._other if name == "valid" else self._series).read(name, span)


def _picture(raw: Store, corrected: Store, kind: str, time: float, snr: float, width: float) -> Picture:
    """Return the picture of an event. Its ``width`` is a glitch's decay, or the half-width of another."""
    step, size = raw.clock[:2]
    cutoff = {"impact": 0.1, "test_mass": 1 / (80 + 2 * width), "unexplained": 4 / (160 + width)}[kind]
    cutoff = min(max(cutoff, _LOWEST_CUTOFF), 0.2 / step)
    lead, lag = (14, 14) if kind == "unexplained" else (4, 14) if kind == "impact" else (4, 7)
    first, last = np.clip([(time - lead / cutoff) / step, (time + lag / cutoff) / step], 0, size).astype(int)
    span, every = (min(first, size - 1), max(last, 1)), max((last - first) // _POINTS, 1)
    before, after = (
        np.array([LowPassed(source, cutoff).read(name, span)[::every] for name in "XYZ"])
        for source in (raw, _AsValidAs(corrected, raw))
    )
    channel = int(np.abs(np.nan_to_num(before if kind == "unexplained" else before - after)).max(1).argmax())
    title = f"{_WORDS[kind]} at {time:.0f} s, SNR {snr:.0f}\n{'XYZ'[channel]} below {1e3 * cutoff:.3g} mHz"
    marked = raw.read("valid", span) & ~corrected.read("valid", span)
    times = step * np.arange(*span, every) - time
    return Picture(title, times, before[channel], after[channel], marked[::every])


def compare(glitches: Path, corrected: Path, tdi: Path | None) -> Comparison:
    """Compare clean.nc or deglitched.nc with tdi.nc, at the events of their catalogue."""
    after, michelsons = Store.open(corrected), [CHANNELS.index(name) for name in "XYZ"]
    with open_lazily(glitches) as found:
        events = {name: found[name].values for name in ("time", "time_error", "kind", "snr", "decay")}
    spectra = np.array([after.read(name)[:, michelsons].mean(axis=1) for name in ("psd_before", "psd")])
    snr, pictures = np.nan_to_num(events["snr"]), []
    if tdi:
        widths = np.where(events["kind"] == "test_mass", events["decay"], events["time_error"])
        loudest, raw = np.sort(np.argsort(-snr, kind="stable")[:MOST_PICTURES]), Store.open(tdi)
        pictures = [
            _picture(raw, after, events["kind"][i], events["time"][i], snr[i], widths[i])
            for i in loudest
            if snr[i] > 0
        ]
    return Comparison(after.read("frequency"), spectra, events, after.clock.step * after.clock.size, pictures)


def _deglitching_figure(comparison: Comparison, narrow: bool = False) -> Figure:
    """Draw the spectra before and after, their ratio, and the events against time."""
    size = (NARROW if narrow else 10, 8)
    figure, (spectra, ratio, events) = new_figure(3, 1, size=size, height_ratios=(3, 1.3, 2))
    for label, colour, psd in zip(("before", "after"), ("C1", "C0"), comparison.spectra):
        draw_asd(spectra, comparison.frequency, psd, color=colour, label=label)
    spectra.set(ylabel="fractional frequency (1/√Hz)")
    if len(spectra.lines) == 2:
        (frequency, before), (_, after) = (line.get_xydata().T for line in spectra.lines)
        ratio.loglog(frequency, before / after, "k", linewidth=0.8)
    ratio.sharex(spectra)
    ratio.set(xlabel="frequency (Hz)", ylabel="before / after")
    for kind, marker in _MARKERS.items():
        if (own := (comparison.events["kind"] == kind) & (comparison.events["snr"] > 0)).any():
            events.semilogy(*(comparison.events[n][own] for n in ("time", "snr")), marker, ms=4, label=kind)
    events.set(xlabel="time since the start of the run (s)", ylabel="SNR", xlim=(0, comparison.duration))
    for axes in (spectra, events):
        if axes.lines:
            axes.legend(fontsize="small")
    return figure


def _events_figure(pictures: list[Picture], narrow: bool = False) -> Figure:
    """Draw a panel for each event, with the data before and after, and what was subtracted."""
    width, height = NARROW if narrow else 10, 1.8 if len(pictures) > 1 else 3
    figure, panels = new_grid(len(pictures), 2 if narrow else 4, lambda rows, _: (width, 0.9 + height * rows))
    for axes, (title, time, before, after, marked) in zip(panels, pictures):
        # A power of ten in the title takes less room than one above the axis.
        power = int(np.log10(np.abs(np.nan_to_num(before)).max() or 1) // 1)
        axes.plot(time, before / 10.0**power, "C1", linewidth=1.6, label="before")
        axes.plot(time, (before - after) / 10.0**power, "k--", linewidth=0.7, label="subtracted")
        axes.plot(time, after / 10.0**power, "C0", linewidth=0.9, label="after")
        if marked.any():
            along = axes.get_xaxis_transform()
            axes.fill_between(time, 0, 1, where=marked, color="C3", alpha=0.15, linewidth=0, transform=along)
        axes.set_title(f"{title}, in 1e{power}", fontsize="small")
        axes.tick_params(labelsize="small")
        axes.locator_params(nbins=4)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supxlabel("time since the event (s)", fontsize="medium")
    figure.supylabel("fractional frequency", fontsize="medium")
    return figure


def add_comparison(contents: Contents, paths: dict[str, Path]) -> None:
    """Add the TDI before and after the command that made the catalogue."""
    cleaned = "clean" in paths and read_attrs(paths["glitches"]).get("product") == "clean"
    name, title = ("clean", "Cleaning") if cleaned else ("deglitched", "Deglitching")
    comparison = compare(paths["glitches"], paths[name], paths.get("tdi"))
    contents.draw(title, partial(_deglitching_figure, comparison), _CAPTION)
    if comparison.pictures:
        figure = partial(_events_figure, comparison.pictures)
        contents.draw("Events found", figure, comparison.pictures_caption)
