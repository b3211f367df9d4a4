"""The checksums that each file holds of its own variables.

The table ``crc32`` is a coordinate of the file's one group: ``margin`` if it has that, else ``checksums``.
It begins with the CRC-32 of the attributes that say what the file was made from.
Then come the variables that its attribute ``variables`` lists. A series has one CRC for every BLOCK
samples, counted from the start of its margin, with zeros to fill the last block. Any other variable has one.

A CRC is linear, so that of a block is the exclusive or of what each chunk of work adds to a block of zeros.
"""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import h5netcdf
import numpy as np
from zlib_ng.zlib_ng import crc32  # it is four times as fast as Python's own

from dragfree.pipeline.storage.store import CHECKSUMS, MARGIN, Store, opened, read_attrs
from dragfree.reading.files import DamagedError
from dragfree.stages.layout import Clock, Span, pieces

BLOCK = 4096  # samples
_AT_ONCE = 1 << 18  # bytes, which stay in the processor's cache
_TABLE = "crc32"
_ORIGIN = ("scenario", "made_from", "lineage", "fingerprint")

#: For each variable, what a span adds to the checksums of the blocks that it touches.
Sums = dict[str, list[int]]


class Damage(NamedTuple):
    """A damaged part of a file. ``span`` is in seconds, and None for a part that has no time axis."""

    part: str
    span: tuple[float, float] | None = None

    def __str__(self) -> str:
        return self.part + (f" from {self.span[0]:.10g} to {self.span[1]:.10g} s" if self.span else "")


def _blocks(clock: Clock) -> int:
    return math.ceil((clock.before + clock.size + clock.after) / BLOCK)


def add_table(file: h5netcdf.File, timed: Mapping[str, bool], clock: Clock) -> h5netcdf.Group:
    """Give a new file its group, with an empty table. ``timed`` tells which of its variables are series."""
    group = file.create_group(MARGIN if clock.before else CHECKSUMS)
    group.dimensions[_TABLE] = size = 1 + sum(_blocks(clock) if series else 1 for series in timed.values())
    table = group.create_variable(_TABLE, (_TABLE,), data=np.zeros(size, np.uint32))
    table.attrs.update(units="1", long_name="CRC-32 of each block", variables=json.dumps([*timed]))
    return group


@cache
def _crc_of_zeros(size: int) -> int:
    return crc32(bytes(size))


def _empty_block(store: Store, name: str) -> int:
    return _crc_of_zeros(BLOCK * store.places[name].row_bytes)


def _series_sums(store: Store, name: str, span: Span) -> Iterator[int]:
    empty, lead = _empty_block(store, name), (span[0] + store.clock.before) % BLOCK
    row = store.places[name].row_bytes
    for start, stop in pieces((span[0] - lead, span[1]), BLOCK * math.ceil(_AT_ONCE / (BLOCK * row))):
        skipped = max(span[0] - start, 0)
        values = store.read(name, (start + skipped, stop))
        for first in range(-skipped, len(values), BLOCK):
            part = values[max(first, 0) : first + BLOCK]
            before = max(-first, 0)
            crc = crc32(part.data, crc32(bytes(before * row)))
            yield crc32(bytes((BLOCK - before - len(part)) * row), crc) ^ empty


def _crc(values: np.ndarray) -> int:
    return crc32(repr(values.tolist()).encode() if values.dtype.kind == "O" else values.tobytes())


def sums_of(store: Store, names: Iterable[str], span: Span) -> Sums:
    """Return what a span of these variables, as they now are in the file, adds to their checksums."""
    fixed = [name for name in names if not store.places[name].timed]
    sums = {name: list(_series_sums(store, name, span)) for name in names if name not in fixed}
    if fixed:
        with opened(store.path) as file:
            sums |= {name: [_crc(np.asarray(file[name][()]))] for name in fixed}
    return sums


def read_structure(path: Path) -> None:
    """Read every attribute in the file, so that HDF5 meets any damage to its own structure."""
    with opened(path) as file:
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            dict(file[name].attrs)


def origin_sum(path: Path) -> int:
    attrs = read_attrs(path)
    return crc32("\0".join(str(attrs.get(key, "")) for key in _ORIGIN).encode(errors="replace"))


def _table(store: Store) -> str:
    return f"{MARGIN if store.clock.before else CHECKSUMS}/{_TABLE}"


def _listed(store: Store) -> list[str]:
    with opened(store.path) as file:
        return json.loads(file[_table(store)].attrs["variables"])


def _totals(store: Store, names: list[str], chunks: Iterable[tuple[Span, Sums]]) -> dict[str, np.ndarray]:
    series = [name for name in names if store.places[name].timed]
    totals = {name: np.full(_blocks(store.clock), _empty_block(store, name), np.uint32) for name in series}
    for (start, _), sums in chunks:
        first = (start + store.clock.before) // BLOCK
        for name in series:
            totals[name][first : first + len(sums[name])] ^= np.array(sums[name], np.uint32)
    fixed = sums_of(store, [name for name in names if name not in totals], (0, 0))
    return {name: totals[name] if name in totals else np.array(fixed[name], np.uint32) for name in names}


def _whole(store: Store) -> list[tuple[Span, Sums]]:
    return [(store.clock.span, sums_of(store, store.series, store.clock.span))]


def seal(store: Store, chunks: Iterable[tuple[Span, Sums]] | None = None) -> None:
    """Write the table of a full file, from the sums of the chunks that tile it, or else by reading it."""
    totals = _totals(store, _listed(store), _whole(store) if chunks is None else chunks)
    table = np.concatenate([np.array([origin_sum(store.path)], np.uint32), *totals.values()])
    store.write([(0, {_table(store): table})])


def _damaged_spans(clock: Clock, bad: np.ndarray) -> Iterator[tuple[float, float]]:
    edges = np.flatnonzero(np.diff(bad, prepend=False, append=False))
    seconds = clock.step * np.minimum(edges * BLOCK - clock.before, clock.span[1])
    return zip(seconds[::2].tolist(), seconds[1::2].tolist())


def find_damage(path: Path) -> list[Damage] | None:
    """Return what differs from the checksums, or None if the file has none and all of it can be read.

    Raises DamagedError if the file is cut off, or HDF5's own structure is broken.
    """
    read_structure(path)
    origin, store = origin_sum(path), Store.open(path)
    if _table(store) not in store.places:
        sums_of(store, [name for name in store.places if "/" not in name], store.clock.span)
        return None
    names, table = _listed(store), store.read(_table(store))
    parts = [*names, *(f"{MARGIN}/{name}" for name in store.series if store.clock.before and name in names)]
    if lost := [name for name in parts if name not in store.places]:
        return [Damage(f"{name}, which is gone") for name in lost]
    totals = _totals(store, names, _whole(store))
    if len(table) != 1 + sum(map(len, totals.values())):
        raise DamagedError(f"{path}: damaged: its variables have changed their length")
    found, at = [] if table[0] == origin else [Damage("its attributes")], 1
    for name, total in totals.items():
        bad, at = total != table[at : at + len(total)], at + len(total)
        if store.places[name].timed:
            found += [Damage(name, span) for span in _damaged_spans(store.clock, bad)]
        elif bad.any():
            found.append(Damage(name))
    return found


def describe(found: list[Damage], most: int = 4) -> str:
    more = f" and {len(found) - most} more places" if len(found) > most else ""
    return "damaged in " + ", ".join(map(str, found[:most])) + more


def damage_in(path: Path) -> str:
    """Return a line that names the file and its damage, or "" if none is found."""
    try:
        found = find_damage(path)
    except DamagedError as error:
        return str(error)
    return f"{path}: {describe(found)}" if found else ""
