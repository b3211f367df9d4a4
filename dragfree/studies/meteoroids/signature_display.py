"""The figures and tables of the study meteoroid-signature."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from dragfree.constellation import MOSAS, MOSAS_OF, TELEMETRY_RATE
from dragfree.display.figures import new_figure
from dragfree.display.tables import Table, cell_text
from dragfree.events.impacts import from_settings
from dragfree.scenario.model import Scenario
from dragfree.signatures.snr import SNR_CHANNELS
from dragfree.studies.framework import Result

_CAPTIONS = {
    "signature": "One impact from cause to observable. Follow the numbered panels from the spacecraft's "
    "motion to the glitch in TDI, and see how far it stands out of the noise.",
    "chain": "The motion that the impact starts, and the commands that stop it. Compare left with right: "
    "a signal that is lost in the noise would not show the impact by itself.",
    "couplings": "What each coupling alone carries into TDI. Mind the scales, which differ: the largest "
    "makes the glitch.",
    "echoes": "Tilt-to-length comes back at multiples of the light travel time. The thin closed form "
    "should lie on the thick simulated curve.",
    "matched-filter": "The filter should peak at the impact, near the dashed optimal SNR, and scatter "
    "by about 1 elsewhere.",
}

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")
_NOISE = "#b4bcc6"
_SINCE = "time since the impact (s)"
_ANGLES = {"eta": "pitch", "phi": "yaw"}
BAND = 0.4  # Hz; peaks are compared below it
XYZ = ["X", "Y", "Z"]


class _View(NamedTuple):
    """What the figures and tables share: the data, with time counted from the impact, and where it struck."""

    data: xr.Dataset
    spacecraft: int
    generation: int

    @property
    def mosas(self) -> list[str]:
        return [MOSAS[i] for i in MOSAS_OF[self.spacecraft - 1]]

    @property
    def channel(self) -> str:
        return "XYZ"[self.spacecraft - 1]

    @property
    def arm(self) -> float:
        return float(self.data.light_travel_time.mean())

    @property
    def span(self) -> tuple[float, float]:
        """Return the times to show: the echoes, and what the loop takes to settle after the last."""
        return -10.0, 4 * self.generation * self.arm + 25.0

    def by_axis(self, name: str, scale: float) -> dict[str, xr.DataArray]:
        values = self.data[name]
        own = {"mosa": self.mosas[0]} if "mosa" in values.dims else {"spacecraft": self.spacecraft}
        return {axis: scale * values.sel(own | {"axis": axis}) for axis in "xyz"}

    def beams(self) -> dict[str, xr.DataArray]:
        pointing = 1e6 * self.data.mosa_pointing
        return {f"{_ANGLES[a]} {m}": pointing.sel(mosa=m, angle=a) for m in self.mosas for a in _ANGLES}

    def beats(self, name: str, mosas: list[str]) -> dict[str, xr.DataArray]:
        return {f"{name.upper()} {mosa}": self.data[name].sel(mosa=mosa) for mosa in mosas}


def _power_of_ten(values: xr.DataArray) -> tuple[float, str]:
    """Return a scale that makes the values of order one, and its label."""
    peak = float(abs(values).max())
    exponent = int(np.floor(np.log10(peak))) if peak else 0
    return 10.0**-exponent, f"$10^{{{exponent}}}$"


def _curves(axes: Axes, curves: Mapping[str, xr.DataArray], case: str, span: tuple[float, float]) -> None:
    """Draw some curves, less their level before the impact, which holds the steady commands."""
    for (label, curve), colour in zip(curves.items(), _COLOURS):
        values = curve.sel(case=case)
        values = (values - values.sel(time=slice(None, -10)).mean()).sel(time=slice(*span))
        axes.plot(
            values.time, values, color=colour, linewidth=1.3 if case == "noise-free" else 0.8, label=label
        )
    axes.set_xlim(span)


def _mark_arms(axes: Axes, view: _View, labelled: bool = True) -> None:
    multiples = np.arange(4 * view.generation + 1)
    axes.grid(False, axis="x")
    for multiple in multiples:
        axes.axvline(multiple * view.arm, color="0.8", linewidth=0.6, linestyle=":", zorder=0)
    if labelled:
        top = axes.secondary_xaxis("top")
        named = multiples[:: 1 if view.arm > np.ptp(view.span) / 30 else 2 * view.generation]
        top.set_xticks(named * view.arm, [{0: "0", 1: "L"}.get(n, f"{n}L") for n in named])
        top.spines["top"].set_visible(False)
        top.tick_params(length=0, labelsize=9, colors="0.35")


def _shade_lost(axes: Axes, view: _View) -> None:
    lost = ~view.data.valid.sel(case="noise-free").values
    if lost.any():
        height, colour = axes.get_xaxis_transform(), (_COLOURS[1], 0.12)
        axes.fill_between(
            view.data.time, 0, 1, where=lost, transform=height, facecolor=colour, label="link lost"
        )


def _glitch(axes: Axes, view: _View) -> None:
    series = view.data.filtered.sel(michelson=view.channel, time=slice(*view.span))
    scale, unit = _power_of_ten(series)
    axes.plot(series.time, scale * series.sel(case="noisy"), color=_NOISE, linewidth=1.0, label="with noise")
    axes.plot(
        series.time, scale * series.sel(case="noise-free"), color=_COLOURS[0], lw=1.5, label="noise-free"
    )
    _mark_arms(axes, view)
    _shade_lost(axes, view)
    axes.set(xlim=view.span, xlabel=_SINCE, ylabel=f"{view.channel}{view.generation} below 1 Hz ({unit})")
    axes.margins(y=0.12)
    axes.legend(loc="lower right", ncols=3, frameon=False, fontsize=9)


def _spectrogram(axes: Axes, view: _View) -> None:
    excess = view.data.spectrogram.sel(segment=slice(view.span[0] - 1, view.span[1] + 1))
    norm = LogNorm(1, max(float(excess.max()), 30), clip=True)
    image = axes.pcolormesh(
        excess.segment, excess.frequency, excess, norm=norm, cmap="magma", shading="gouraud"
    )
    axes.figure.colorbar(image, ax=axes, label="power over noise", pad=0.02)
    axes.grid(False)
    axes.set(xlim=view.span, xlabel=_SINCE, ylabel="frequency (Hz)")


def _signature(view: _View, momentum: float) -> Figure:
    figure = Figure(figsize=(11, 6.2), layout="constrained")
    rows = figure.add_gridspec(2, height_ratios=(1, 1.3), hspace=0.1)
    top = np.asarray(rows[0].subgridspec(1, 3).subplots())
    bottom = np.asarray(rows[1].subgridspec(1, 2, width_ratios=(2.2, 1)).subplots())
    for axes in figure.axes:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    own = view.mosas[0]
    beats = view.beats("isi", [own]) | view.beats("tmi", [own]) | view.beats("isi", [own[::-1]])
    panels = (
        ("1  The spacecraft turns", "attitude (µrad)", view.by_axis("sc_attitude", 1e6)),
        ("2  The thrusters answer", "torque (µN m)", view.by_axis("thrust_torque", 1e6)),
        ("3  The beat notes move", "frequency (Hz)", beats),
    )
    for axes, (title, label, curves) in zip(top, panels):
        _curves(axes, curves, "noise-free", (-3.0, view.arm + 17.0))
        axes.set(xlabel=_SINCE, ylabel=label)
        axes.set_title(title, loc="left", fontsize=11)
        axes.legend(frameon=False, fontsize=9, handlelength=1.2)
    _glitch(bottom[0], view)
    _spectrogram(bottom[1], view)
    snr = float(view.data.snr.sel(snr_channel=view.channel))
    outcome = f"holds the glitch and its echoes: SNR {snr:.{0 if snr >= 10 else 1}f}"
    title = f"4  TDI {view.channel} " + ("is not valid: a link is lost" if np.isnan(snr) else outcome)
    bottom[0].set_title(title, loc="left", fontsize=11)
    bottom[1].set_title(f"5  Spectrogram of noisy {view.channel}", loc="left", fontsize=11)
    figure.suptitle(
        f"A meteoroid of {1e3 * momentum:.2g} mN s strikes spacecraft {view.spacecraft}",
        fontweight="bold",
    )
    return figure


def _chain(view: _View) -> Figure:
    own = view.mosas[0]
    rows = {
        "attitude (µrad)": view.by_axis("sc_attitude", 1e6),
        "beams (µrad)": view.beams(),
        f"test mass {own} (µm)": view.by_axis("tm_position", 1e6),
        "thrust (µN)": view.by_axis("thrust_force", 1e6),
        "torque (µN m)": view.by_axis("thrust_torque", 1e6),
        f"electrodes {own} (pN)": view.by_axis("electrode_force", 1e12),
        "ISI (Hz)": view.beats("isi", [*view.mosas, *(mosa[::-1] for mosa in view.mosas)]),
        "TMI (Hz)": view.beats("tmi", view.mosas),
        **{f"{c}{view.generation} below 1 Hz": {c: view.data.filtered.sel(michelson=c)} for c in "XYZ"},
    }
    figure, grid = new_figure(len(rows), 2, (11, 16), sharex=True)
    for pair, (label, curves) in zip(grid, rows.items()):
        for axes, case in zip(pair, ("noise-free", "noisy")):
            _curves(axes, curves, case, view.span)
        pair[0].set_ylabel(label)
        if len(curves) > 1:
            pair[1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    for axes in grid[-3:].ravel():
        _shade_lost(axes, view)
    for column, title in zip(grid.T, ("Without noise", "With noise; laser noise hides the beat notes")):
        column[0].set_title(title)
        column[-1].set_xlabel(_SINCE)
    return figure


def _couplings(view: _View) -> Figure:
    names = view.data.coupling.values
    figure, grid = new_figure(len(names), 1, (9, 1.35 * len(names)), sharex=True)
    for axes, name in zip(grid, names):
        share = view.data.share.sel(coupling=name, time=slice(*view.span))
        scale, unit = _power_of_ten(share)
        for channel, colour in zip("XYZ", _COLOURS):
            axes.plot(share.time, scale * share.sel(michelson=channel), color=colour, lw=1.1, label=channel)
        snr = float(view.data.share_snr.sel(coupling=name, snr_channel="AET"))
        axes.set_title(
            name if np.isnan(snr) else f"{name}: SNR {cell_text(snr)} in A, E, T", loc="left", fontsize=10
        )
        axes.set(ylabel=f"TDI ({unit})", xlim=view.span)
        _mark_arms(axes, view, labelled=False)
    grid[-1].set_xlabel(_SINCE)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    return figure


def _echoes(view: _View) -> Figure:
    figure, grid = new_figure(3, 1, (9, 6.5), sharex=True, sharey=True)
    data = view.data.sel(time=slice(*view.span))
    scale, unit = _power_of_ten(data.echoes)
    for axes, channel in zip(grid, "XYZ"):
        one = data.sel(michelson=channel)
        axes.plot(one.time, scale * one.echoes, color="#8ecae6", linewidth=3.5, label="simulated")
        axes.plot(one.time, scale * one.echoes_analytic, "k", lw=0.8, label="closed form, from the angles")
        axes.set(ylabel=f"{channel}{view.generation} ({unit})", xlim=view.span)
        _mark_arms(axes, view, labelled=channel == "X")
    grid[-1].set_xlabel(_SINCE)
    grid[0].set_title("Echoes of tilt-to-length at multiples of the light travel time L")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def _matched_filter(view: _View) -> Figure:
    figure, (whole, close) = new_figure(1, 2, (10, 3.8), sharey=True)
    output = view.data.filter_output.sel(snr_channel="AET")
    for axes, part in ((whole, output), (close, output.sel(lag=slice(-view.span[1], view.span[1])))):
        axes.plot(part.lag, part, color=_COLOURS[0], linewidth=0.9, label="filter output")
        axes.axhline(
            float(view.data.snr.sel(snr_channel="AET")), color="k", ls="--", lw=0.8, label="optimal SNR"
        )
        axes.set_xlabel("template's delay after the impact (s)")
        axes.margins(x=0)
    whole.set(ylabel="SNR in A, E and T", title="Matched filter over the noisy run")
    close.set_title("Near the impact")
    figure.legend(*close.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def _tables(view: _View, scenario: Scenario) -> list[Table]:
    dataset, michelson, mosas = view.data, view.channel, view.mosas
    clean = dataset.sel(case="noise-free")
    size, misfit = (float(abs(x).max()) for x in (dataset.echoes, dataset.echoes - dataset.echoes_analytic))
    lost = float((~clean.valid).sum()) / TELEMETRY_RATE
    summary: list[list[str | float | None]] = [
        ["largest beam angle (µrad)", 1e6 * float(abs(clean.mosa_pointing).max())],
        ["range of the beam sensor (µrad)", 1e6 * min(scenario.of_mosa(m).hardware.dws_range for m in mosas)],
        ["largest test-mass offset (µm)", 1e6 * float(abs(clean.tm_position.sel(mosa=mosas)).max())],
        ["largest thrust (µN)", 1e6 * float(abs(clean.thrust_force).max())],
        ["largest thruster torque (µN m)", 1e6 * float(abs(clean.thrust_torque).max())],
        ["TDI lost to broken links (s)", lost if clean.valid[-1] else f"over {lost:.0f}"],
        ["echoes less their closed form (% of peak)", 100 * misfit / size if size else None],
    ]
    peaks = dataset.share_peak.sel(michelson=michelson)
    snr = dataset.share_snr.sel(snr_channel=[*XYZ, "AET"])
    shares = [[name, peak, *row] for name, peak, row in zip(peaks.coupling.values, peaks.values, snr.values)]
    broken = "" if clean.valid.all() else " The impact breaks a link, so there is no SNR."
    return [
        Table("The impact, without noise", ["quantity", "value"], summary),
        Table(
            "Each coupling's share",
            ["coupling", f"peak {michelson} below {BAND} Hz", "SNR X", "SNR Y", "SNR Z", "SNR AET"],
            shares,
            "Shares add as time series, not as SNRs. All are measured against the scenario's noise." + broken,
        ),
        Table(
            "Matched-filter SNR",
            ["", *SNR_CHANNELS],
            [["optimal", *dataset.snr.values], ["in the noisy run", *dataset.recovered_snr.values]],
        ),
    ]


def display(dataset: xr.Dataset, scenario: Scenario) -> Result:
    (impact,) = scenario.impacts
    data = dataset.assign_coords(time=dataset.time - impact.time)
    view = _View(data, impact.spacecraft, scenario.tdi.generation)
    figures = {
        "signature": _signature(view, float(np.linalg.norm(from_settings([impact]).momentum))),
        "chain": _chain(view),
        "couplings": _couplings(view),
        "echoes": _echoes(view),
    }
    if dataset.snr.notnull().all():
        figures["matched-filter"] = _matched_filter(view)
    return Result(dataset, figures, _tables(view, scenario), _CAPTIONS)
