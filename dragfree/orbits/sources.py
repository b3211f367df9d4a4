"""The orbits that the settings name: a model, or files in whichever form they have."""

import unicodedata
from functools import lru_cache
from itertools import combinations

import h5py
import numpy as np

from dragfree.errors import InputError
from dragfree.orbits import gmat, horizons, oem_notations, stk
from dragfree.orbits.analytic import analytic_orbits
from dragfree.orbits.blocks import Block
from dragfree.orbits.clocks import FileClock
from dragfree.orbits.columns import Columns, parse_columns, read_columns
from dragfree.orbits.ephemeris import SIZE_LIMIT, Ephemeris, require_agreement
from dragfree.orbits.hdf5 import read_hdf5
from dragfree.orbits.oem import read_blocks
from dragfree.orbits.tabulated import Tabulated
from dragfree.orbits.trajectories import Trajectories
from dragfree.reading.files import read_text, require_file
from dragfree.scenario.orbits import Orbits

_PARSERS = (
    (oem_notations.SIGNATURE, oem_notations.OemParser),
    (stk.SIGNATURE, stk.StkParser),
    (horizons.SIGNATURE, horizons.HorizonsParser),
    (gmat.SIGNATURE, gmat.GmatParser),
)


def _parse_text(path: str, settings: Orbits) -> list[Block] | Columns:
    """Return the dated rows of a file, or else its plain columns."""
    text = read_text(path, SIZE_LIMIT)
    text = text if text.isascii() else unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    parser = next((kind() for signature, kind in _PARSERS if signature.search(text[:100_000])), None)
    if parser is None:
        return parse_columns(path, text)
    try:
        parser.parse(text)
    except (ValueError, ArithmeticError) as error:
        if isinstance(error, gmat.UndescribedError) and settings.axes:
            require_agreement(path, settings, unit="km", axes=error.axes or settings.axes)
            return parse_columns(path, text)
        where = f"{path}, line {parser.line}" if parser.line else path
        raise InputError(f"{where}: {str(error)[:240]}") from None
    if not parser.blocks:
        raise InputError(f"{path}: has no segment; is it cut off?")
    return parser.blocks


def read_ephemeris(settings: Orbits) -> Ephemeris:
    paths = settings.files
    if binary := next((path for path in paths if h5py.is_hdf5(require_file(path))), None):
        if len(paths) > 1:
            raise InputError(f"{binary}: an HDF5 file holds all three spacecraft, so give it alone")
        return read_hdf5(binary, settings)
    contents = [(path, _parse_text(path, settings)) for path in paths]
    dated = [(path, content) for path, content in contents if isinstance(content, list)]
    plain = [(path, content) for path, content in contents if not isinstance(content, list)]
    if dated and plain:
        raise InputError(
            f"orbits.files: columns have no dates, so they do not mix with files that do: {plain[0][0]} has "
            f"plain columns, and {dated[0][0]} has dates"
        )
    ephemeris = read_blocks(dated, settings) if dated else read_columns(plain, settings)
    for (one, first), (two, second) in combinations(zip(paths, ephemeris.segments), 2):
        if np.array_equal(first[0].position, second[0].position):
            raise InputError(f"{one} and {two} are the same file given twice; each spacecraft needs its own")
    return ephemeris


@lru_cache(maxsize=2)
def _tables(settings: str, states: tuple[tuple[int, ...], ...]) -> Tabulated:
    """Return the orbits of files, cached while their ``states`` stay the same, since every chunk asks."""
    return Tabulated.of(read_ephemeris(Orbits.model_validate_json(settings)))


def load_tables(settings: Orbits) -> Tabulated:
    """Return the orbits of settings that name files."""
    states = (require_file(path).stat() for path in settings.files)
    return _tables(
        settings.model_dump_json(), tuple((s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in states)
    )


def load_orbits(settings: Orbits) -> Trajectories:
    return load_tables(settings) if settings.files else analytic_orbits(settings)


def file_clocks(settings: Orbits) -> tuple[FileClock, ...]:
    """Return the clocks on which LISA Orbits may have written these orbits, its latest release's first."""
    if not settings.files:
        return (FileClock("the clock of the model"),)
    return load_tables(settings).ephemeris.clocks
