"""A new file for HDF5 to write to, which keeps a full disk from it.

HDF5 cannot close a file after a failed write, and then takes the process down with it.
"""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer


class DeferringFile(io.RawIOBase):
    """A file whose writes go to memory from the first failure on, which ``check`` then raises."""

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._position, self._size = file, 0, 0
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        start, view = self._position, memoryview(buffer).cast("B")
        self._file.seek(start)
        view[:] = self._file.read(len(view)).ljust(len(view), b"\0")
        for offset, data in self._unwritten:
            first, last = max(offset, start), min(offset + len(data), start + len(view))
            if first < last:
                view[first - start : last - start] = data[first - offset : last - offset]
        self._position += len(view)
        return len(view)

    def write(self, buffer: "ReadableBuffer") -> int:
        left = view = memoryview(buffer).cast("B")
        try:
            self._file.seek(self._position)
            while left and not self._failure:
                left = left[self._file.write(left) :]
        except OSError as error:
            self._failure = error.with_traceback(None)
        if left:
            self._unwritten.append((self._position, bytes(view)))
        self._position += len(view)
        self._size = max(self._size, self._position)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self._failure = self._failure or error.with_traceback(None)
        return self._size


@contextmanager
def deferring_failures(path: Path) -> Iterator[DeferringFile]:
    """Yield what to give HDF5 in place of the path. A failed write is raised at the end."""
    with io.FileIO(path, "w+") as file:
        yield (raw := DeferringFile(file))
    raw.check()
