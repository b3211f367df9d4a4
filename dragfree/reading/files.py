"""Reading the text and HDF5 files that users save, and writing files atomically."""

import codecs
import errno
import hashlib
import io
import os
import platform
import re
import struct
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from dragfree.errors import InputError, blaming

if TYPE_CHECKING:
    import h5py
    from _typeshed import WriteableBuffer


class DamagedError(InputError):
    """A file that is cut off or garbled, as opposed to one that is missing, forbidden or busy."""


_CLOCK_TICK = 3.0  # s; the coarsest file systems keep times to 2 s
_ABANDONED = 3600.0  # s for which a draft that is still being written never lies untouched
_DRAFT = re.compile(r"\.draft-[0-9a-f]{8}(?:\.([0-9a-f]{8})\.(\d{1,9}))?-.+")  # with its machine and process
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: str | Path) -> Path:
    """Return the path, once it is known to be a regular file that can be read."""
    path = Path(path)
    with blaming(f"{path}: ", OSError):
        if not path.is_file():
            raise InputError(f"{path}: " + ("not a regular file" if path.exists() else "no such file"))
        path.open("rb").close()
    return path


def require_size(path: Path, size: int, limit: int) -> None:
    """Refuse a file, or what it unpacks to, if its size is over a limit. Both are in bytes."""
    if size > limit:
        raise InputError(f"{path}: {size / 1e6:.4g} MB is over the limit of {limit / 1e6:.4g} MB")


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:400]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8"


def read_text(path: str | Path, limit: int) -> str:
    """Return a user's text file of at most ``limit`` bytes, with Unix line ends.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252, which is
    right for the ASCII keys and numbers of every Windows code page.
    """
    path = require_file(path)
    require_size(path, path.stat().st_size, limit)
    raw = path.read_bytes()
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path}: broken or cut-off {encoding} text") from None
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def require_within(text: str, limit: int, name: str) -> str:
    """Return the text for a file of ours, unless ``read_text`` would then refuse that file for its size."""
    if (size := len(text.encode(errors="backslashreplace"))) > limit:
        raise InputError(
            f"{name}: would take {size / 1e6:.4g} MB, and could not be read again past {limit / 1e6:.4g} MB; "
            "list fewer entries, or give impacts and glitches as a catalogue and gaps as a gap_schedule"
        )
    return text


def _held_here(path: Path) -> bool:
    """Return whether this process has the file open in HDF5. What it has written to it is flushed."""
    from h5py import h5f

    held, state = False, path.stat()
    for handle in h5f.get_obj_ids(types=h5f.OBJ_FILE):
        # Only a plain file has a descriptor, and another thread may close its handle at any time.
        with suppress(OSError, ValueError, RuntimeError, NotImplementedError):
            if os.path.samestat(os.fstat(handle.get_vfd_handle()), state):
                held = True
                if handle.get_intent() != h5f.ACC_RDONLY:
                    h5f.flush(handle)
    return held


class _HeapGuard(io.FileIO):
    """A file that refuses a global heap (HDF5's strings) with a hole, on which HDF5 would loop for ever."""

    def readinto(self, buffer: "WriteableBuffer") -> int:
        start, count = self.tell(), super().readinto(buffer) or 0
        head = bytes(memoryview(buffer)[:16])
        if count >= 16 and head.startswith(b"GCOL\x01\0\0\0"):
            self.seek(start)
            heap, at = self.read(min(int.from_bytes(head[8:], "little"), 1 << 26)), 16
            self.seek(start + count)
            while at + 16 <= len(heap):  # HDF5 File Format Specification, III.E
                index, size = struct.unpack_from("<H6xQ", heap, at)
                if not (index or size):
                    raise OSError("a global heap has a hole")
                at += 16 + -(-size // 8) * 8 if index else size
        return count


def _hdf5_fault(path: Path, error: OSError, expected: str) -> InputError:
    """Return the error for a failure of HDF5, whose causes only its words tell apart."""
    words = str(error)
    if "open for write" in words or "unable to lock" in words.lower():
        return InputError(f"{path}: another program is writing it, or left it open; close it there first")
    if error.errno and error.errno != errno.EINVAL:  # which is a seek to a garbled address
        return InputError(f"{path}: {cause(error)}")
    if "signature not found" in words:
        return DamagedError(f"{path}: not {expected}, or damaged at its start")
    if "truncated file" in words:
        return DamagedError(f"{path}: damaged: it is cut off")
    return DamagedError(f"{path}: damaged: HDF5 cannot read it")


@contextmanager
def open_hdf5(path: str | Path, expected: str = "an HDF5 file", alone: bool = False) -> Iterator["h5py.File"]:
    """Read an HDF5 file as it is on the disk, with no lock, whoever else has it open.

    Raises an InputError that names the cause, also for a read that fails inside the block. A missing
    dataset or attribute stays a KeyError. ``expected`` ends the phrase "not ..." for a file of another kind.
    A file that is ``alone`` links to no other, which lets it be read past a guard against HDF5 hanging.
    """
    import h5py

    path = require_file(path)
    try:
        with ExitStack() as stack:
            # Handles on one file must agree on locking, and share buffers that may be out of date.
            # HDF5 cannot tell that a Python file object is the same file.
            if _held_here(path) or alone:
                yield stack.enter_context(h5py.File(stack.enter_context(_HeapGuard(path)), "r"))
            else:
                yield stack.enter_context(h5py.File(path, "r", locking=False))
    except OSError as error:
        raise _hdf5_fault(path, error, expected) from None


@lru_cache(maxsize=64)
def _digest(path: Path, _state: object) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(path: str | Path) -> str:
    """Return the SHA-256 of a file's content, which is read once while the file stays as it is."""
    path = require_file(path)
    state = path.stat()
    if time.time() - state.st_ctime < _CLOCK_TICK:  # a further edit could leave its times the same
        return _digest.__wrapped__(path, None)
    return _digest(path, (state.st_dev, state.st_ino, state.st_size, state.st_mtime_ns, state.st_ctime_ns))


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, would survive a power cut."""
    if path.is_dir() and os.name != "posix":
        return
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):  # a file system that cannot
            raise
    finally:
        os.close(descriptor)


def cause(error: OSError) -> str:
    """Return the system's words for a failure, and where to look if they do not say."""
    words = os.strerror(error.errno) if error.errno else str(error)
    return words + (" (see ulimit -f)" if error.errno == errno.EFBIG else "")


def _machine() -> str:
    return f"{zlib.crc32(os.fsencode(platform.node())):08x}"


@contextmanager
def atomic(path: Path, beside: Path | None = None) -> Iterator[Path]:
    """Yield a hidden path beside ``path``, or another file, which becomes ``path`` if the block succeeds."""
    writer = f"{uuid.uuid4().hex[:8]}.{_machine()}.{os.getpid()}"
    draft = (beside or path).with_name(f".draft-{writer}-{path.name[-50:]}")
    try:
        yield draft
        sync(draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def remove_abandoned_drafts(folder: Path) -> None:
    """Delete the drafts whose writer has died on this machine, or has not written to them for an hour."""
    for path in folder.glob(".draft-*"):
        import psutil

        with suppress(OSError):  # it has just been finished, or is another user's
            if found := _DRAFT.fullmatch(path.name):
                died = found[1] == _machine() and not psutil.pid_exists(int(found[2]))
                if died or time.time() - path.stat().st_mtime > _ABANDONED:
                    path.unlink()


def as_text(value: object) -> str:
    """Return an attribute of a binary file as text, also if it is stored as bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
