"""Holding a folder against other processes, with the system's lock or, where it has none, a lease.

The library filelock does not serve here. It falls back only on ENOSYS, where NFS gives ENOLCK, and its lease
lapses only for a process that waits out the whole term, whereas a command refuses a busy folder at once.
"""

import errno
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dragfree.errors import InputError

LOCK, LEASE = ".dragfree-lock", ".dragfree-lease"
_RENEWAL, _TERM = 10.0, 120.0  # s; the term allows for the 60 s for which NFS caches a file's times


def _busy(folder: Path, detail: str = "") -> InputError:
    return InputError(f"{folder}: another dragfree is writing here{detail}; wait for it, or choose another")


def _lapsed(lease: Path) -> bool:
    """Return whether the holder of a lease has died on this machine, or stopped renewing it on another."""
    import psutil

    host, _, process = lease.read_text(errors="replace").partition("\n")
    died = host == socket.gethostname() and process.isdecimal() and not psutil.pid_exists(int(process))
    return died or time.time() - lease.stat().st_mtime > _TERM


@contextmanager
def _leased(folder: Path) -> Iterator[None]:
    lease, released = folder / LEASE, threading.Event()
    with suppress(FileNotFoundError):
        if lease.exists() and _lapsed(lease):
            lease.unlink()
    try:
        lease.touch(exist_ok=False)
    except FileExistsError:
        raise _busy(folder, f", or was within the last {_TERM:g} s") from None

    def renew() -> None:
        while not released.wait(_RENEWAL):
            with suppress(OSError):
                os.utime(lease)

    try:
        lease.write_text(f"{socket.gethostname()}\n{os.getpid()}")
        threading.Thread(target=renew, daemon=True).start()
        yield
    finally:
        released.set()
        lease.unlink(missing_ok=True)


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Hold a folder, or raise InputError if another process has it. One that dies lets go of it."""
    with open(folder / LOCK, "ab") as file:
        with suppress(OSError):
            os.chmod(folder / LOCK, 0o666)  # for the other users of a shared folder
        try:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (ImportError, OSError) as error:
            if getattr(error, "errno", None) in (errno.EAGAIN, errno.EACCES):
                raise _busy(folder) from None
        else:
            try:
                yield
            finally:
                fcntl.flock(file, fcntl.LOCK_UN)  # a forked child may share the descriptor
            return
    with _leased(folder):
        yield
