"""What one command has learnt of stored files, which the runs of a grid share by hard links."""

from dataclasses import replace
from pathlib import Path

from dragfree.pipeline.storage.checksums import damage_in
from dragfree.pipeline.storage.store import Store


def _identity(path: Path) -> tuple[object, ...]:
    state = path.stat()
    return path if state.st_nlink < 2 else state.st_dev, state.st_ino, state.st_size, state.st_mtime_ns


class Inspector:
    """A reader that examines a file once under all its names, while the file stays as it is."""

    def __init__(self) -> None:
        self._sound: set[object] = set()
        self._stores: dict[object, Store] = {}

    def damage_in(self, path: Path) -> str:
        if (file := _identity(path)) in self._sound:
            return ""
        if not (found := damage_in(path)):
            self._sound.add(file)
        return found

    def store(self, path: Path) -> Store:
        if (file := _identity(path)) not in self._stores:
            self._stores[file] = Store.open(path)
        return replace(self._stores[file], path=path)
