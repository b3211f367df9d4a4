"""The cache of compiled kernels, which any number of processes and machines may fill at once."""

import hashlib
import os
import pickle
import re
import sys
import tempfile
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.dispatcher import Dispatcher
from numba.core.serialize import dumps

from dragfree.reading.files import atomic

_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^from (dragfree[\w.]*) import (\w+)?", re.MULTILINE)
_NOT_COMPILED = {"dragfree.scenario.model", "dragfree.reading.files"}  # settings arrive as data
_CONFIG_LOCK = threading.Lock()  # numba's cache folder is global, and tasks make kernels on many threads


@cache
def _source(module: str) -> str:
    base = os.path.join(_ROOT, *module.split("."))
    for file in filter(os.path.isfile, (f"{base}.py", os.path.join(base, "__init__.py"))):
        return Path(file).read_text(encoding="utf-8")
    return ""


@cache
def _imported_by(module: str) -> list[str]:
    found = _IMPORT.findall(_source(module))
    return [home for home, _ in found] + [f"{home}.{name}" for home, name in found if name]


def _source_digest(modules: list[str]) -> str:
    """Return a hash of the modules and of all that they import from this package."""
    seen: set[str] = set()
    while modules:
        module = modules.pop()
        if module not in seen and module not in _NOT_COMPILED:
            seen.add(module)
            modules += _imported_by(module)
    text = "".join(_source(module) for module in sorted(seen))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@cache
def _cache_root() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "dragfree"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        with suppress(OSError):
            return Path(tempfile.mkdtemp(prefix="dragfree-"))
    return root


class Entries:
    """One whole file for each compiled version of a function, in place of numba's index and numbered files.

    Two processes that add different signatures or CPUs to numba's index take the same number, and
    one then runs the other's machine code. Here a file is named after its key and appears by renaming,
    so there is nothing to lock. A file that cannot be read or written only costs a compilation.
    """

    def __init__(self, folder: str, name: str, source_stamp: object) -> None:
        self._folder, self._name = Path(folder), name
        self._build = (numba.__version__, sys.implementation.cache_tag, source_stamp)

    def _path(self, key: Hashable) -> Path:
        digest = hashlib.sha256(repr((self._build, key)).encode()).hexdigest()[:32]
        return self._folder / f"{self._name}.{digest}.kernel"

    def load(self, key: Hashable) -> tuple[object, ...] | None:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:32], content[32:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        stored_key, compiled = pickle.loads(payload)
        return compiled if stored_key == key else None  # two types may print alike

    def save(self, key: Hashable, compiled: tuple[object, ...]) -> None:
        payload = dumps((key, compiled))
        with suppress(OSError), atomic(self._path(key)) as draft:
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}.*.kernel"):
            path.unlink(missing_ok=True)


def entries(formula: Callable[..., None]) -> Entries:
    """Return the cache of a formula that is compiled without numba's dispatcher."""
    folder = _cache_root() / _source_digest([formula.__module__])
    with suppress(OSError):
        folder.mkdir(exist_ok=True)
    return Entries(str(folder), formula.__name__, None)


def cached(dispatcher: Dispatcher, modules: list[str]) -> Dispatcher:
    """Give a numba function its cache on disk, if there is anywhere to write.

    Numba notices edits to the function's own file only, so the folder is named after all the source
    that ``modules`` can reach. Where that source lies does not count, so copies of the package share the
    kernels that they have in common.
    """
    config: Any = numba.config  # it makes its names when it is imported
    if config.DISABLE_JIT:
        return dispatcher
    folder = _cache_root() / _source_digest(modules)
    with _CONFIG_LOCK:
        before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        except RuntimeError:  # numba found no folder that it can write to
            return dispatcher
        finally:
            config.CACHE_DIR = before
    store = dispatcher._cache  # type: ignore[attr-defined]
    stamp = store._impl.locator.get_source_stamp()
    store._cache_file = Entries(str(folder), store._impl.filename_base, stamp)
    return dispatcher
