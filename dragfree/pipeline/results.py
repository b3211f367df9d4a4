"""Reading a folder: as xarray datasets for users, and stage by stage for the commands that work on a run."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dragfree.cards import Card
from dragfree.errors import InputError, command, suggest
from dragfree.pipeline.folder.advice import require_current, run_command, update_command, warn_of_damage
from dragfree.pipeline.folder.change import size_on_disk
from dragfree.pipeline.folder.claims import kind_of
from dragfree.pipeline.folder.contents import DATASETS, SCENARIO_FILE, run_folders, stage_path
from dragfree.pipeline.folder.inputs import with_originals
from dragfree.pipeline.folder.journal import Journal
from dragfree.pipeline.folder.keeping import dropped, keep_setting
from dragfree.pipeline.folder.provenance import Survey
from dragfree.pipeline.grid.members import Grid, Member, failure_of
from dragfree.pipeline.storage.store import Store, read_attrs
from dragfree.scenario.model import Scenario
from dragfree.scenario.validation import plain
from dragfree.scenario.values import Label, as_text
from dragfree.stages import STAGES
from dragfree.stages.layout import SOURCE_KINDS

if TYPE_CHECKING:
    import xarray as xr

    from dragfree.plots.run import Plots, Stage

__all__ = ["Run", "Store", "StoredRun", "SweepPoint", "open_lazily", "open_run", "read_attrs", "sweep_points"]


def require_settled(folder: Path) -> None:
    """Refuse a folder that is not there, or whose files are half of one generation and half of another."""
    try:
        os.scandir(folder).close()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder}: no such folder") from None
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    if (journal := Journal.load(folder)) and journal.swapping:
        finish = command("undo", folder, *["--redo"] * journal.undone)
        raise InputError(f"{folder}: an undo has not finished; to finish it, use: {finish}")


def stored_scenario(folder: Path, changes: dict[str, object] | None = None, single: bool = False) -> Scenario:
    """Return the scenario of a run's folder; ``single`` refuses an ensemble."""
    require_settled(folder)
    if not (folder / SCENARIO_FILE).is_file() or kind_of(folder) == "study":
        raise InputError(f"{folder}: not the folder of a run, which holds {SCENARIO_FILE}")
    if single and (runs := [home for home in run_folders(folder) if (home / SCENARIO_FILE).exists()]):
        raise InputError(f"{folder}: is an ensemble or a sweep; name one of its runs, such as {runs[0]}")
    return with_originals(Scenario.load(folder / SCENARIO_FILE, changes), folder)


class StoredRun(Survey):
    """The folder of one run, for a command that reads its stages. An ensemble or a sweep is refused."""

    def __init__(self, folder: str | Path) -> None:
        super().__init__(Path(folder), stored_scenario(Path(folder), single=True))

    def path(self, name: str) -> Path:
        """Return where the file of a dataset lies, or would lie."""
        return stage_path(self.folder, name)

    def command_with(self, setting: str) -> str:
        """Return the command that repeats the run with one change, such as "tdi.generation=2"."""
        return run_command(self.folder, (), "--set", setting)

    def command_to_keep(self, names: Iterable[str]) -> str:
        """Return the command that repeats the run and keeps these stages too."""
        return self.command_with(keep_setting(self.scenario, names))

    def require(self, names: Sequence[str], purpose: str) -> dict[str, Store]:
        """Open stages that must match the scenario. ``purpose`` ends the refusal, as in "for the export"."""
        require_current(self, names, purpose)
        return {name: Store.open(self.path(name).absolute()) for name in names}

    def warn_of_damage(self, name: str) -> None:
        """Warn if a stage differs from its checksums. It is not refused, as the user may have edited it."""
        warn_of_damage(self.folder, name)


def open_lazily(path: Path, drop: Sequence[str] = ()) -> "xr.Dataset":
    """Open one of our files in xarray, however else this process holds it, and where there are no locks.

    HDF5 wants all handles on a file to lock alike. Its default comes first, which the user's next
    ``xarray.open_dataset`` will ask for.
    """
    import xarray as xr
    from xarray.backends.locks import HDF5_LOCK, CombinedLock

    read_attrs(path)
    # With its default lock, xarray 2026.12 reuses any open handle of that name, even on a replaced file.
    lock = CombinedLock([HDF5_LOCK])
    for locking in (None, False, True, "best-effort"):
        driver = None if locking is None else {"locking": locking}
        with suppress(OSError):
            return xr.open_dataset(
                path,
                engine="h5netcdf",
                decode_timedelta=False,
                drop_variables=drop,
                lock=lock,
                driver_kwds=driver,
            )
    raise InputError(f"{path}: HDF5 cannot open it beside the handles that are open; close them")


class Run(Mapping[str, "xr.Dataset"]):
    """The results of a run, as xarray datasets: ``run.tdi`` or ``run["tdi"]``.

    ``run`` and ``open_run`` return one. ``list(run)`` names the datasets that it has, and
    docs/reference/datasets.md describes their variables. They are read when they are used, and a ``with``
    block closes their files. A sweep gives them a dimension for each of its keys, and an ensemble the
    dimension ``seed``. Printed, or in a notebook, a run shows its datasets, events and warnings.

    Opening a stale dataset gives a warning. One that is missing raises KeyError, or AttributeError as an
    attribute.

    Attributes:
        scenario: The ``Scenario`` that was run.
        folder: Where the files are; None for a run in memory.
        orbits: The spacecraft's positions, and the light travel times.
        frames: The attitudes that the spacecraft and their telescopes should hold.
        dynamics: The motion of spacecraft and test masses, the sensors' readings and the commands.
        beatnotes: What the interferometers measure, in Hz.
        tdi: X, Y, Z, A, E and T in fractional frequency, ``valid`` and ``channel_valid``.
        spectra: Their measured ``psd`` and analytic ``model_psd``, in 1/Hz.
        sources: The parameters and the SNR of each source of waves. They are stored within ``spectra``.
        clean: The TDI less impacts, glitches and tilt-to-length, once ``dragfree.clean`` has made it.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self.scenario = stored_scenario(self.folder)
        self._grid = Grid.of_folder(self.folder)
        self._members = {member.home(self.folder): member for member in self._grid.members()}
        self._opened: dict[str, xr.Dataset] = {}
        self._handles: list[xr.Dataset] = []

    @property
    def seeds(self) -> list[int]:
        """The seeds of an ensemble; empty for a single run."""
        return list(self._grid.seeds)

    @property
    def sweep(self) -> dict[str, list[Label]]:
        """The values of each swept key; empty if there is none. Lists, tables and files are given as text."""
        return {key: labels for key, labels in self._grid.labels.items() if key != "seed"}

    @cached_property
    def failed(self) -> dict[str, str]:
        """For each run of a sweep or an ensemble that failed, such as "noise.laser=30", the reason."""
        reasons = {str(member): failure_of(home) for home, member in self._members.items() if self._grid}
        return {member: reason for member, reason in reasons.items() if reason}

    def point(self, values: Mapping[str, object] | None = None, **more: object) -> "Run":
        """Return one run of a sweep or an ensemble, as in ``point({"noise.laser": 30}, seed=2)``."""
        chosen, labels = {**(values or {}), **more}, self._grid.labels
        if chosen.keys() != labels.keys():
            raise InputError(
                f"{self.folder}: a point needs a value for each of: {', '.join(labels) or 'no keys'}"
            )
        texts = [as_text(plain(chosen[key])) for key in labels]
        for (key, known), text in zip(labels.items(), texts):
            if text not in map(as_text, known):
                raise InputError(
                    f"{self.folder}: has no {key} of {text}; {suggest(text, map(as_text, known))}"
                )
        home, member = next((h, m) for h, m in self._members.items() if [*map(as_text, m.labels)] == texts)
        return self._run_at(home, member)

    def _run_at(self, home: Path, member: Member) -> "Run":
        if not (home / SCENARIO_FILE).exists():
            raise InputError(f"{self.folder}: has no run at {member}: {failure_of(home) or 'not begun'}")
        return Run(home)

    def _key(self, member: Member) -> int | tuple[Label, ...]:
        seed = self.scenario.seed if member.seed is None else member.seed
        return member.labels if self._grid.axes else seed

    def paths(self, name: str) -> dict[int | tuple[Label, ...], Path]:
        """Return the files of a dataset by seed or, in a sweep, by the values along its dimensions."""
        return {
            self._key(member): path
            for home, member in self._members.items()
            if (path := stage_path(home, name)).exists()
        }

    def _stale_in(self, home: Path, member: Member) -> dict[str, str]:
        try:
            scenario = self.scenario.replace(member.changes)
        except InputError as error:
            return {name: str(error) for name in DATASETS if stage_path(home, name).exists()}
        return Survey(home, scenario).stale

    @cached_property
    def _reasons(self) -> dict[Path, dict[str, str]]:
        return {home: self._stale_in(home, member) for home, member in self._members.items()}

    @cached_property
    def stale(self) -> dict[str, str]:
        """For each dataset that does not match ``scenario``, the reason."""
        reasons: dict[str, str] = {}
        for home, stale in self._reasons.items():
            for name, reason in stale.items():
                reasons.setdefault(name, f"{self._members[home]}: {reason}" if self._grid else reason)
        return reasons

    @property
    def update_command(self) -> str:
        """The shell line that redoes what is stale, or "" if nothing is."""
        return update_command(self.folder, self.seeds, self._reasons)

    def _open_each(self, name: str) -> list["xr.Dataset | None"]:
        """Open each member's dataset. A shared file is opened once, and so is a time axis, which is large."""
        files: dict[tuple[int, int] | None, xr.Dataset] = {}
        times: dict[tuple[int, str], xr.DataArray] = {}
        datasets: list[xr.Dataset | None] = []
        for home in self._members:
            path = stage_path(home, name)
            file = ((state := path.stat()).st_dev, state.st_ino) if path.exists() else None
            if file and file not in files:
                self._handles.append(dataset := open_lazily(path, ["time"] * (name in STAGES)))
                if name in STAGES and "time" in dataset.dims:
                    if (clock := (dataset.sizes["time"], repr(dataset.attrs.get("time_step")))) not in times:
                        self._handles.append(open_lazily(path))
                        times[clock] = self._handles[-1].time
                    dataset = dataset.assign_coords(times[clock].coords)
                files[file] = dataset
            datasets.append(files.get(file))
        return datasets

    def _open(self, name: str) -> "xr.Dataset":
        if not self._grid:
            self._handles.append(open_lazily(stage_path(self.folder, name)))
            return self._handles[-1]
        import numpy as np

        from dragfree.pipeline.grid.stacking import stacked

        datasets, labels = self._open_each(name), self._grid.labels
        if self._grid.axes:
            failures = [self.failed.get(str(member), "") for member in self._members.values()]
            reasons = np.reshape(failures, [*map(len, labels.values())])
            return stacked(datasets, labels).assign_coords(
                failed=([*labels], reasons != "", {"long_name": "the run failed"}),
                failure=([*labels], reasons, {"long_name": "why the run failed"}),
            )
        held = {seed: dataset for seed, dataset in zip(self.seeds, datasets) if dataset is not None}
        if len({dataset.sizes.get("time") for dataset in held.values()}) > 1:
            raise InputError(f"{self.folder}: the seeds of {name} differ in duration; run them all again")
        first = next(iter(held.values()))
        return stacked([*held.values()], {"seed": [*held]}).assign_attrs(first.attrs)

    def _require(self, name: str) -> None:
        """Raise KeyError if a dataset is missing, and warn if it is stale and not yet open."""
        if name not in self:
            held, left_out = ", ".join(self) or "none", name in dropped(self.scenario)
            cure = f". To keep it, run with {keep_setting(self.scenario, [name])}" * left_out
            cure += ". To make it, use dragfree clean" * (name == "clean")
            raise KeyError(f"{self.folder or 'the run'} has no dataset {name!r}; it has {held}{cure}")
        if name not in self._opened and name in self.stale:
            warnings.warn(f"{stage_path(self.folder, name)} is stale: {self.stale[name]}", stacklevel=3)

    def __getitem__(self, name: str) -> "xr.Dataset":
        self._require(name)
        if name not in self._opened:
            self._opened[name] = self._open(name)
        return self._opened[name]

    @property
    def plot(self) -> "Plots":
        """The plots ``spectra()``, ``tdi()``, ``spectrogram()`` and ``jitter()``; see docs/do/plots.md."""
        from dragfree.plots.run import Plots  # matplotlib is slow to import

        current = [] if self._grid else [name for name in self if name not in self.stale]
        return Plots(self.scenario, self._to_plot, current)

    def _to_plot(self, name: str) -> Sequence["Stage"]:
        if self.sweep or (self.seeds and name != "spectra"):
            first = {key: labels[0] for key, labels in self._grid.labels.items()}
            raise InputError(f"this plot shows one run; choose it first, as in run.point({first}).plot")
        self._require(name)
        return self._sources(name)

    def _sources(self, name: str) -> Sequence["Stage"]:
        """Open a stage of each member without xarray, which would hold its whole time axis in memory."""
        return [*map(Store.open, self.paths(name).values())]

    def _sky(self) -> "xr.Dataset":
        """Return the tables of sources, which are empty if the run has none."""
        spectra, kinds = self.spectra, {*SOURCE_KINDS, "verification"}
        sky = spectra[[name for name, values in spectra.data_vars.items() if kinds & {*values.dims}]]
        sky.attrs = {key: text for key, text in spectra.attrs.items() if key == "snr_definition"}
        return sky

    def __getattr__(self, name: str) -> "xr.Dataset":
        if name == "sources":
            return self._sky()
        if name not in DATASETS:
            raise AttributeError(name)
        try:
            return self[name]
        except KeyError as error:
            raise AttributeError(*error.args) from None

    def __contains__(self, name: object) -> bool:
        return name in DATASETS and bool(self.paths(str(name)))

    def __iter__(self) -> Iterator[str]:
        return (name for name in DATASETS if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _holdings(self, name: str) -> tuple[int, int]:
        """Return how many of the runs have a dataset, and the bytes that they take together."""
        paths = self.paths(name).values()
        return len(paths), size_on_disk(paths)

    def _card(self) -> Card:
        """Return an overview of the folder as it is now, which another command may have changed."""
        from dragfree.pipeline.overview import overview, title  # slow to import

        try:
            now = self if self.folder is None else Run(self.folder)
        except (InputError, OSError) as error:
            return Card(title(self), "Its folder cannot be read.", notices=[str(error)])
        same = (now.scenario, now._grid.labels) == (self.scenario, self._grid.labels)
        changed = "The folder has changed since it was opened, and is shown as it is now; open it again."
        return overview(now, now._grid, [] if same else [changed])

    def __repr__(self) -> str:
        return self._card().as_text()

    def _repr_html_(self) -> str:
        return self._card().as_html()

    def close(self) -> None:
        """Close the files; a dataset that is used later opens them again."""
        for dataset in self._handles:
            dataset.close()
        self._opened, self._handles = {}, []

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_run(dir: str | Path) -> Run:
    """Open the folder of a run, an ensemble or a sweep.

    Args:
        dir: The folder that ``run`` was given as ``out``.

    Returns:
        A ``Run``. No series is read until it is used. Close it, or use it in a ``with`` block.

    Raises:
        InputError: The folder is missing or holds no run.
    """
    return Run(dir)


class SweepPoint(NamedTuple):
    """What a sweep's folder holds at one of its points, over all seeds."""

    #: The value of each swept key.
    labels: dict[str, Label]
    #: The folders of the runs that did not fail, each with its stages that are up to date.
    current: dict[Path, list[str]]
    runs: int
    failed: int

    def paths(self, name: str) -> list[Path]:
        """Return the files of a stage that are up to date."""
        return [stage_path(home, name) for home, names in self.current.items() if name in names]


def sweep_points(run: Run) -> Iterator[SweepPoint]:
    """Yield the points of a sweep, with the last key changing fastest."""
    for point in run._grid.points():
        runs, current = {one.home(run.folder): one for one in run._grid.runs_at(point)}, {}
        for home, member in runs.items():
            if failure_of(home) or not any(home.glob("*.nc")):
                continue
            try:
                scenario = run.scenario.replace(member.changes)
            except InputError:
                continue
            current[home] = list(Survey(home, scenario).current)
        failed = sum(bool(failure_of(home)) for home in runs)
        yield SweepPoint(dict(zip(point.values, point.labels)), current, len(runs), failed)
