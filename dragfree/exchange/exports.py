"""A run's measurements in the layout of LISA Instrument, and its spectra as CSV."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np

from dragfree.constellation import CENTRAL_FREQUENCY, CHANNELS, MOSAS, TELEMETRY_RATE
from dragfree.errors import LOG, InputError, RunError
from dragfree.exchange.blind import blind_text, blinded
from dragfree.orbits.sources import file_clocks
from dragfree.pipeline.destination import (
    EXPORT_KIND,
    ExportFile,
    destination,
    hdf5_destination,
    hdf5_of_kind,
    text_beginning,
)
from dragfree.pipeline.results import Store, StoredRun, read_attrs
from dragfree.reading.quantities import in_unit
from dragfree.reading.spreadsheets import write_table
from dragfree.scenario.citations import references, used_by
from dragfree.scenario.model import Scenario
from dragfree.stages import STAGES
from dragfree.stages.layout import pieces
from dragfree.stages.spectra import PAIRS
from dragfree.tdi.combinations import PYTDI_NAMES, all_channels
from dragfree.tdi.engines import reach
from dragfree.tdi.gaps import gap_spans, missing_links
from dragfree.versions import versions

#: The release of LISA Instrument whose layout is written; pytdi chooses its reader by it.
_LAYOUT_VERSION = "2.0.0"
#: For each variable of beatnotes.nc, the group that holds its six series, and their unit and type.
_GROUPS = {
    **{ours: (f"debug/{theirs}_carrier_fluctuations", "Hz", float) for ours, theirs in PYTDI_NAMES.items()},
    "delay": ("mprs", "s", float),
    "link_lost": ("dragfree/link_lost", "1", bool),
}
_BYTES_PER_SAMPLE = len(MOSAS) * sum(np.dtype(dtype).itemsize for _, _, dtype in _GROUPS.values())
_SLACK = 32  # samples by which pytdi reaches further, for the slopes of its nested delays
_PIECE = 1 << 16  # samples


def clock_at_zero(folder: Path, scenario: Scenario, t0: float | None) -> float:
    """Return what an export's clock reads at time 0: ``t0``, or else as in the wave file or LISA Orbits."""
    if t0 is not None:
        t0 = in_unit("t0", t0, "s")
        if not (math.isfinite(t0) and abs(t0) < 1e12):
            raise InputError(f"t0: must be a number of seconds below 1e12, not {t0!r}")
        return float(t0)
    if scenario.gravitational_waves.file and "beatnotes" in (run := StoredRun(folder)).current:
        return float(np.ravel(run.attrs["beatnotes"]["waves_t0"])[0])
    if scenario.measurements.holds_tdi and "tdi" in (run := StoredRun(folder)).current:
        return float(np.ravel(run.attrs["tdi"]["measurements_t0"])[0])
    try:
        return file_clocks(scenario.orbits)[0].reading(scenario.start)
    except InputError as error:
        raise InputError(f"{error}; the export takes its clock from the orbits unless t0 is given") from None


class Export(StoredRun):
    """A run that is being written as one ``kind`` of file."""

    def __init__(self, folder: str | Path, kind: str, blind: bool = False) -> None:
        super().__init__(folder)
        self._kind, self._blind = kind, blind
        #: The datasets that have been opened.
        self.stores: dict[str, Store] = {}

    @cached_property
    def told(self) -> Scenario:
        """The scenario that the file describes, which lacks the hidden settings if it is blind."""
        return blinded(self.scenario) if self._blind else self.scenario

    def open(self, name: str) -> Store:
        """Open a dataset that must match the scenario, and compare it with its checksums."""
        self.stores |= self.require([name], "for the export")
        self.warn_of_damage(name)
        return self.stores[name]

    def require_beatnotes(self) -> None:
        if self.scenario.measurements.holds_tdi:
            raise InputError(
                f"{self.folder}: holds imported TDI and no beat notes; use --format mojito or ldc"
            )

    def header(self, t0: float, size: int, step: float = 1 / TELEMETRY_RATE) -> dict[str, float | str]:
        """Return the sampling, as the LISA packages name it, and the origin of an HDF5 file."""
        sampling = {"t0": t0, "dt": step, "fs": 1 / step, "size": size}
        cited = references(used_by(self.told, ["tdi" if self._kind in ("mojito", "ldc") else "beatnotes"]))
        text = blind_text(self.told) if self._blind else self.told.to_toml()
        origin = {"scenario": text, "versions": versions(), "references": cited}
        return {**sampling, EXPORT_KIND: self._kind, **origin}

    @contextmanager
    def writing(self, file: str | Path, size: int) -> Iterator[ExportFile]:
        """Yield an HDF5 file for about ``size`` bytes. It is dropped if the run is replaced meanwhile."""
        with hdf5_destination(Path(file), hdf5_of_kind(self._kind), size) as out:
            yield out
            for name in self.stores:
                now, then = read_attrs(self.path(name)), self.attrs[name]
                if now["fingerprint"] != then["fingerprint"] if name in STAGES else str(now) != str(then):
                    raise RunError(f"{self.path(name)}: was replaced during the export; export it again")


def _copy_series(beatnotes: Store, scenario: Scenario, file: ExportFile) -> None:
    size = beatnotes.clock.size
    for name, (group, units, dtype) in _GROUPS.items():
        series = [file.create_dataset(f"{group}/{mosa}", (size,), dtype) for mosa in MOSAS]
        file[group].attrs["units"] = units
        for start, stop in pieces((0, size), _PIECE):
            rows = beatnotes.read(name, (start, stop)).T
            rows = rows | missing_links(scenario, start, stop).T if dtype is bool else rows
            for dataset, values in zip(series, rows):
                dataset[start:stop] = values
            file.check()
    # With perfect clocks a sideband fluctuates as its carrier does, so it is a link to it and takes no room.
    for theirs in PYTDI_NAMES.values():
        file[f"debug/{theirs}_usb_fluctuations"] = file[f"debug/{theirs}_carrier_fluctuations"]


def _margins(beatnotes: Store) -> dict[str, int]:
    """Return the samples at each end of second-generation TDI that draw on data outside the file."""
    size = beatnotes.clock.size
    longest = max(beatnotes.read("delay", part).max() for part in pieces((0, size), _PIECE))
    before, after = reach(longest, generation=2)
    return {"margin_before": before + _SLACK, "margin_after": after + _SLACK}


def export_measurements(
    dir: str | Path, file: str | Path, *, t0: float | None = None, blind: bool = False
) -> None:
    """Write a run's beat notes and delays as a file that ``pytdi.Data.from_instrument`` loads.

    The attributes ``margin_before`` and ``margin_after`` are the samples to drop at each end of pytdi's
    result. See docs/do/exchange.md for the layout.

    Args:
        dir: The folder of one run that has kept beatnotes.nc.
        file: The HDF5 file to write.
        t0: The time of the first sample in s; by default, on the clock of LISA Orbits.
        blind: Leave out the seed, the events, the sky and the instrument's secrets.

    Raises:
        InputError: The beat notes are missing or stale, or ``file`` exists and is not such an export.
        RunError: The run was replaced during the export.
    """
    run = Export(dir, "measurements", blind)
    folder, scenario = run.folder, run.scenario
    run.require_beatnotes()
    if scenario.has_chain:
        raise InputError(f"{folder}: has offsets, sidebands and clocks, which only --format instrument holds")
    beatnotes = run.open("beatnotes")
    size, gaps = beatnotes.clock.size, scenario.gaps or len(gap_spans(scenario, scenario.duration))
    attrs = run.header(clock_at_zero(folder, run.told, t0), size)
    metadata = {key: attrs[key] for key in ("t0", "dt", "fs", "size")} | {"central_freq": CENTRAL_FREQUENCY}
    with run.writing(file, size * _BYTES_PER_SAMPLE) as out:
        out.attrs.update(_margins(beatnotes))
        out.attrs.update(attrs, version=_LAYOUT_VERSION, metadata_json=json.dumps(metadata))
        _copy_series(beatnotes, scenario, out)
    if gaps or any(beatnotes.read("link_lost", part).any() for part in pieces((0, size), _PIECE)):
        LOG.warning(
            "Links were lost in this run, or it has gaps. pytdi does not know of it: "
            "mask its result with valid or channel_valid of tdi.nc."
        )


def export_spectra(dir: str | Path, file: str | Path) -> None:
    """Write a run's measured, model and cross-spectra as CSV, one row a frequency."""
    run = Export(dir, "spectra")
    spectra = run.open("spectra")
    channels, columns = all_channels(run.scenario.tdi), {"frequency (Hz)": spectra.read("frequency")}
    for name, labels in {
        "psd": channels,
        "model_psd": channels,
        **({"waves_psd": channels} if "waves_psd" in spectra else {}),
        "csd_real": PAIRS,
        "csd_imag": PAIRS,
    }.items():
        columns |= zip((f"{name}_{label} (1/Hz)" for label in labels), spectra.read(name).T)
    beginning = ",".join(list(columns)[: 1 + len(CHANNELS)]) + ","
    with destination(Path(file), text_beginning(beginning), 24 * sum(map(len, columns.values()))) as draft:
        write_table(draft, columns)
