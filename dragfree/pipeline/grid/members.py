"""The runs of an ensemble or a sweep: one for each seed and each combination of the values of some keys."""

import hashlib
import itertools
import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

from dragfree.errors import InputError
from dragfree.pipeline.folder.contents import FAILURE_FILE, INPUTS, SWEEP_FILE, member_folder, members
from dragfree.pipeline.folder.inputs import originals, renamed
from dragfree.reading.files import read_text, require_within
from dragfree.scenario.model import Scenario
from dragfree.scenario.validation import is_number
from dragfree.scenario.values import MOST_POINTS, MOST_RUNS, Label, as_text

_FORMAT, _SIZE_LIMIT = 1, 50_000_000  # bytes


class Value(NamedTuple):
    label: Label
    #: As the scenario holds it, with whole paths.
    setting: object
    #: The input files that it names.
    files: tuple[str, ...] = ()


class Member(NamedTuple):
    """One run: the value of each key, and its seed unless that is the scenario's own."""

    values: dict[str, Value]
    seed: int | None = None

    @property
    def changes(self) -> dict[str, object]:
        changes = {key: value.setting for key, value in self.values.items()}
        return changes if self.seed is None else changes | {"seed": self.seed}

    def applied_to(self, scenario: Scenario) -> Scenario:
        """Return the scenario of this run, given that of the grid."""
        return scenario.replace(self.changes) if self.changes else scenario

    @property
    def labels(self) -> tuple[Label, ...]:
        return (*(value.label for value in self.values.values()), *([] if self.seed is None else [self.seed]))

    def home(self, folder: Path) -> Path:
        """Return its folder, whose name depends neither on the other points nor on the order of the keys."""
        seed = "" if self.seed is None else member_folder(folder, self.seed).name
        if not self.values:
            return folder / seed
        texts = {key: as_text(self.values[key].label) for key in sorted(self.values)}
        words = (re.sub(r"[^\w.+-]+", "-", text, flags=re.ASCII).strip("-") for text in texts.values())
        hint = "_".join(word[-20:] for word in words)
        code = hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:12]
        return folder / f"point-{hint[:48]}-{code}{seed and '-'}{seed}"

    def __str__(self) -> str:
        words = [f"{key}={as_text(value.label)}" for key, value in self.values.items()]
        return ", ".join(words if self.seed is None else [*words, f"seed {self.seed}"])


def failure_of(home: Path) -> str:
    """Return why the run in this folder failed, or ""."""
    path = home / FAILURE_FILE
    return (path.read_text("utf-8", errors="replace").strip("\0 \n") or "failed") if path.is_file() else ""


def require_small(sizes: list[int], seeds: int, where: str = "sweep") -> None:
    if (points := math.prod(sizes)) > MOST_POINTS:
        raise InputError(f"{where}: has {points} points, and the limit is {MOST_POINTS}")
    if points * seeds > MOST_RUNS:
        raise InputError(f"{where}: has {points} points of {seeds} seeds, and the limit is {MOST_RUNS} runs")


@dataclass(frozen=True)
class Grid:
    """The values and the seeds of some runs. An ensemble has seeds and no keys, and a single run neither."""

    axes: dict[str, list[Value]] = field(default_factory=dict)
    seeds: list[int] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.axes or self.seeds)

    @property
    def labels(self) -> dict[str, list[Label]]:
        """The labels along each dimension, of which ``seed`` is the last."""
        labels = {key: [value.label for value in values] for key, values in self.axes.items()}
        return labels | ({"seed": [*self.seeds]} if self.seeds else {})

    @property
    def files(self) -> list[str]:
        return [path for values in self.axes.values() for value in values for path in value.files]

    def points(self) -> list[Member]:
        return [Member(dict(zip(self.axes, values))) for values in itertools.product(*self.axes.values())]

    def runs_at(self, point: Member) -> list[Member]:
        return [Member(point.values, seed) for seed in self.seeds] or [point]

    def members(self) -> Iterator[Member]:
        """Yield every run, with the last dimension changing fastest."""
        return (member for point in self.points() for member in self.runs_at(point))

    def describe(self) -> str:
        """Return words such as "6 points of noise.laser and tdi.use_tmi, each with 3 seeds"."""
        seeds, count = f"{len(self.seeds)} seeds", math.prod(map(len, self.axes.values()))
        points = f"{count} point{'s' * (count != 1)} of {' and '.join(self.axes)}"
        return points + f", each with {seeds}" * bool(self.seeds) if self.axes else seeds

    def widened(self, earlier: "Grid", folder: Path) -> "Grid":
        """Return the grid joined with an earlier one of the same keys, where the folder holds its results."""
        if not self.axes:
            return Grid({}, sorted({*self.seeds, *earlier.seeds}))
        held = [m for m in earlier.members() if (home := m.home(folder)).is_dir() and not failure_of(home)]
        axes = {}
        for key, values in self.axes.items():
            used = {as_text(member.values[key].label) for member in held}
            old = {text: value for value in earlier.axes[key] if (text := as_text(value.label)) in used}
            new = {as_text(value.label): value for value in values}
            axes[key] = values if old.keys() <= new.keys() else list((old | new).values())
            if len(axes[key]) > len(values) and all(is_number(value.label) for value in axes[key]):
                axes[key].sort(key=lambda value: value.label)
        seeds = sorted({*self.seeds, *(member.seed for member in held if member.seed is not None)})
        require_small(
            [*map(len, axes.values())], len(seeds), f"{folder}: with those that it holds, the sweep"
        )
        return Grid(axes, seeds)

    def to_text(self, folder: Path, copies: Mapping[str, str]) -> str:
        """Return the text of sweep.json. ``copies`` names each kept input, by the path of its original."""
        home = Path(os.path.abspath(folder))
        names = {p: Path(p).relative_to(home).as_posix() for p in self.files if Path(p).is_relative_to(home)}
        names |= {path: f"{INPUTS}/{name}" for path, name in copies.items()}
        keys = {
            key: [
                {"label": label, "value": renamed(setting, names), "files": renamed([*files], names)}
                for label, setting, files in values
            ]
            for key, values in self.axes.items()
        }
        text = json.dumps({"format": _FORMAT, "keys": keys, "seeds": self.seeds}, indent=1) + "\n"
        return require_within(text, _SIZE_LIMIT, SWEEP_FILE)

    @classmethod
    def read(cls, path: Path, as_stored: bool = False) -> Self:
        """Read a sweep.json. Unless ``as_stored``, originals stand in for the copies of input files."""
        text, home = read_text(path, _SIZE_LIMIT), Path(os.path.abspath(path.parent))
        sources = {} if as_stored else originals(home)

        def value(entry: dict[str, Any]) -> Value:
            names = {name: sources.get(str(home / name), str(home / name)) for name in entry["files"]}
            if not isinstance(entry["label"], Label):
                raise TypeError
            return Value(entry["label"], renamed(entry["value"], names), tuple(names.values()))

        try:
            stored = json.loads(text)
            later = stored["format"] > _FORMAT
            axes = {} if later else {key: [*map(value, entries)] for key, entries in stored["keys"].items()}
            seeds = [] if later else sorted({int(seed) for seed in stored["seeds"]})
            if not (later or (axes and all(axes.values()))):
                raise ValueError
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError):
            raise InputError(
                f"{path}: damaged, or no record of a sweep; move it away and repeat the command of the sweep"
            ) from None
        if later:
            raise InputError(
                f"{path}: has format {stored['format']}, and this reads up to {_FORMAT}; upgrade"
            )
        require_small([*map(len, axes.values())], len(seeds), str(path))
        return cls(axes, seeds)

    @classmethod
    def of_folder(cls, folder: Path) -> Self:
        path = folder / SWEEP_FILE
        return cls.read(path) if path.is_file() else cls({}, list(members(folder)))
