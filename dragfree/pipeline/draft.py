"""A stage's file while it is being filled, with the record of its finished chunks."""

import itertools
import os
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from dragfree.files import atomic
from dragfree.pipeline.store import Store, create
from dragfree.stages.dynamics import State
from dragfree.stages.layout import Layout, Piece, Span, pieces

WORK = ".work"


def draft_folder(folder: Path, name: str, fingerprint: str) -> Path:
    return folder / WORK / f"{name}-{fingerprint}"


def bytes_written(work: Path) -> int:
    return sum(getattr(path.stat(), "st_blocks", 0) * 512 for path in work.glob("data.nc"))


@dataclass(frozen=True)
class Draft:
    """A chunk counts as finished once its marker exists; until then it may be written again."""

    store: Store

    @classmethod
    def resume(cls, work: Path, layout: Layout, attrs: dict[str, Any]) -> Self:
        """The draft that an earlier attempt left, or a new one."""
        if not (work / "data.nc").exists():
            shutil.rmtree(work, ignore_errors=True)
            work.mkdir(parents=True)
            with atomic(work / "data.nc") as path:
                create(path, layout, attrs)
        return cls(Store.open(work / "data.nc"))

    def _marker(self, span: Span) -> Path:
        return self.store.path.with_name(f"done_{span[0]}_{span[1]}")

    def has(self, span: Span) -> bool:
        return self._marker(span).exists()

    def finished_chunks(self) -> list[Span]:
        names = (path.name.split("_") for path in self.store.path.parent.glob("done_*"))
        return sorted((int(start), int(stop)) for _, start, stop in names)

    def write(self, span: Span, computed: Iterable[Piece]) -> None:
        step = self.store.clock.step
        times = ((part[0], {"time": step * np.arange(*part)}) for part in pieces(span, 1 << 20))
        self.store.write(itertools.chain(computed, times))

    def mark(self, span: Span) -> None:
        self._marker(span).touch()

    def _checkpoint(self, sample: int) -> Path:
        return self.store.path.with_name(f"state_{sample}.npz")

    def save_states(self, span: Span, states: Sequence[State]) -> None:
        """Keep the spacecraft as they end this chunk and as they began it, and drop the rest."""
        arrays: dict[str, Any] = {
            f"{i}.{key}": v for i, state in enumerate(states, 1) for key, v in state.items()
        }
        with atomic(self._checkpoint(span[1])) as path:
            np.savez(path, **arrays)
        for old in self.store.path.parent.glob("state_*.npz"):
            if int(old.stem.removeprefix("state_")) < span[0]:
                old.unlink(missing_ok=True)

    def load_state(self, sample: int, spacecraft: int) -> State:
        prefix = f"{spacecraft}."
        with np.load(self._checkpoint(sample), max_header_size=1 << 20) as saved:
            return {key.removeprefix(prefix): saved[key] for key in saved if key.startswith(prefix)}

    def publish(self, path: Path) -> None:
        os.replace(self.store.path, path)
        shutil.rmtree(self.store.path.parent, ignore_errors=True)
