"""Plain bytes at known offsets, from many machines at once and with no lock.

Local file systems, Lustre and GPFS keep the caches of all writers coherent, as POSIX asks. NFS promises
only that what was written before a close is seen after a later open (nfs(5)). Linux also widens a write to
its whole cached page, which would undo a neighbour's bytes, unless the file was opened with O_DSYNC
(``nfs_can_extend_write`` in fs/nfs/write.c). So on any file system that is not known to be coherent, writes
are synchronous and reads drop the cache first.
"""

import ctypes
import os
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

_COHERENT = {"ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "tmpfs", "overlay", "lustre", "gpfs"}


@cache
def _coherent(device: int) -> bool:
    with suppress(OSError):
        for line in Path("/proc/self/mountinfo").read_text(errors="replace").splitlines():
            mount, _, kind = line.partition(" - ")
            if mount.split()[2] == f"{os.major(device)}:{os.minor(device)}":
                return kind.split()[0] in _COHERENT
    return False


@cache
def _write_behind() -> Callable[[int], object]:
    """Return a call that sends a file's new pages to the disk, so that the sync of a chunk waits for few.

    It is only a hint (sync_file_range(2), SYNC_FILE_RANGE_WRITE), which other systems do without.
    """
    start = getattr(ctypes.CDLL(None), "sync_file_range", None) if sys.platform == "linux" else None
    whole = ctypes.c_int64(0)
    return lambda descriptor: start and start(descriptor, whole, whole, 2)


def write_at(path: Path, parts: Iterable[tuple[int, np.ndarray]]) -> None:
    """Write contiguous arrays at their offsets in a file that exists."""
    extra = 0 if _coherent(path.stat().st_dev) else getattr(os, "O_DSYNC", 0)
    # Unbuffered, since a buffer would write back the bytes around ours.
    with open(path, "r+b", buffering=0, opener=lambda name, flags: os.open(name, flags | extra)) as file:
        for offset, values in parts:
            file.seek(offset)
            left = values.reshape(-1).view(np.uint8).data
            while left:
                left = left[file.write(left) :]
        _write_behind()(file.fileno())


def read_at(path: Path, offset: int, values: np.ndarray) -> bool:
    """Fill an array from an offset, and say whether the file was long enough."""
    with path.open("rb") as file:
        if hasattr(os, "posix_fadvise") and not _coherent(os.fstat(file.fileno()).st_dev):
            with suppress(OSError):
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        file.seek(offset)
        return file.readinto(values.data) == values.nbytes
