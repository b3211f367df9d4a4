"""Catalogues of binaries in our columns, in those of the data challenges, and in ldasoft's.

All share our waveform (docs/understand/waves.md). The LISA Data Challenges and ldasoft state it on ecliptic
axes, from which the polarisation turns as well as the place.
"""

from collections.abc import Collection, Iterable
from pathlib import Path

import h5py
import numpy as np

from dragfree.errors import LOG, InputError
from dragfree.orbits.trajectories import ECLIPTIC_FROM_ICRS
from dragfree.reading.columns import Column, Stated
from dragfree.reading.embedded import tables_in
from dragfree.reading.files import open_hdf5, require_file
from dragfree.reading.spreadsheets import Sheet, read_table
from dragfree.waves.population import COLUMNS, amplitude_of, chirp_mass, rows_of, to_icrs

MOST_BINARIES = 40_000_000  # in HDF5; other files have the limits of every table
_KEY = "gravitational_waves.catalogue_columns"
_COLUMNS = {
    "frequency": Column("Hz", ("GW22FrequencySSBFrame", "f0", "f", "freq", "fgw")),
    "drift": Column("Hz/s", ("FrequencyDerivative", "GW22FrequencyDerivativeSourceFrame", "fdot", "dfdt")),
    "amplitude": Column("1", ("amp", "A")),
    "m1": Column("Msun", ("mass1",)),
    "m2": Column("Msun", ("mass2",)),
    "d": Column("kpc"),
    "ra": Column("rad", ("RightAscension",)),
    "dec": Column("rad", ("Declination",)),
    "ecliptic_longitude": Column("rad"),
    "ecliptic_latitude": Column("rad"),
    "phi": Column("rad"),
    "costheta": Column("1"),
    "inclination": Column("rad", ("InclinationAngle", "iota", "inc", "incl")),
    "cosinc": Column("1", ("cosi", "cosiota", "cosinclination")),
    "polarisation": Column("rad", ("Polarization", "PolarisationAngle", "PolarizationAngle", "psi")),
    "phase": Column("rad", ("InitialPhase", "TrueAnomaly", "phi0")),
    "epoch": Column("s", ("TimeReferenceSSBFrame",)),
}
_PLACES = (("ra", "dec"), ("ecliptic_longitude", "ecliptic_latitude"), ("phi", "costheta"))
_STRENGTHS = (("amplitude",), ("m1", "m2", "d"))
_ROUNDING = 2e-3  # rad by which an angle may pass its range
_IN_RADIANS = "; angles are in radians, unless a heading says [deg]"
_TURN = (-2 * np.pi - _ROUNDING, 2 * np.pi + _ROUNDING, "is not from -2 pi to 2 pi" + _IN_RADIANS)
_LATITUDE = (-np.pi / 2 - _ROUNDING, np.pi / 2 + _ROUNDING, "is not from -pi/2 to pi/2" + _IN_RADIANS)
_RANGES = {
    "frequency": (1e-9, 2.0, "is not from 1e-9 to 2 Hz; state another unit in its heading"),
    "drift": (-1e-6, 1e-6, "is beyond 1e-6 Hz/s; list such a source under gravitational_waves.binaries"),
    "amplitude": (0.0, 1e-10, "is not a strain from 0 to 1e-10"),
    **dict.fromkeys(("m1", "m2"), (1e-6, 1e10, "is not from 1e-6 to 1e10 solar masses")),
    "d": (1e-6, 1e10, "is not from 1e-6 to 1e10 kpc"),
    **dict.fromkeys(("ra", "ecliptic_longitude", "phi", "polarisation", "phase"), _TURN),
    **dict.fromkeys(("dec", "ecliptic_latitude"), _LATITUDE),
    **dict.fromkeys(("costheta", "cosinc"), (-1.0, 1.0, "is not a cosine")),
    "inclination": (-_ROUNDING, np.pi + _ROUNDING, "is not from 0 to pi" + _IN_RADIANS),
}


def _first_of(choices: Iterable[tuple[str, ...]], names: Collection[str]) -> tuple[str, ...]:
    return next((choice for choice in choices if all(name in names for name in choice)), ())


def _chosen(where: Path, names: Collection[str]) -> list[str]:
    """Return the columns that will be used, of those that a table has."""
    place, strength = _first_of(_PLACES, names), _first_of(_STRENGTHS, names)
    if not place:
        raise InputError(
            f"{where}: needs the columns ra and dec, or EclipticLongitude and EclipticLatitude, or ldasoft's "
            f"phi and costheta; name them in its header, or in {_KEY}"
        )
    if not strength:
        raise InputError(f"{where}: needs the column amplitude, or ldasoft's m1, m2 and d")
    tilt = _first_of((("inclination",), ("cosinc",)), names)
    return ["frequency", *place, *strength, *tilt, *{"drift", "polarisation", "phase"} & set(names)]


def _tell_assumptions(sheet: Sheet) -> None:
    names = {"inclination" if name == "cosinc" else name for name in sheet.columns}
    if missing := [name for name in ("drift", "inclination", "polarisation", "phase") if name not in names]:
        LOG.warning(f"{sheet.path}: has no column {', '.join(missing)}, so each is taken to be 0")
    if {"ra", "dec", "polarisation"} <= names and _first_of(_PLACES[1:], names):
        LOG.warning(
            f"{sheet.path}: has both ecliptic places and ra and dec, so its polarisation is taken to count "
            "from the axes of the ICRS; if it counts from ecliptic axes, leave out ra and dec"
        )
    if "epoch" in names:
        LOG.warning(
            f"{sheet.path}: its reference time, {sheet.columns['epoch'][0]:.12g} s, is the run's time 0"
        )


def _binaries(sheet: Sheet, epoch: float) -> np.ndarray:
    """Return the rows of a table in our columns. All must share the ``epoch``, if it states one."""
    given = {name: sheet.columns[name] for name in _chosen(sheet.path, sheet.columns)}
    for name in (name for name in _RANGES if name in given):
        least, most, complaint = _RANGES[name]
        sheet.require(name, (given[name] >= least) & (given[name] <= most), complaint)
    if "epoch" in sheet.columns:
        sheet.require("epoch", sheet.columns["epoch"] == epoch, "differs from the first row's")
    own: dict[str, np.ndarray | float] = {name: given.get(name, 0.0) for name in COLUMNS}
    if "d" in given:
        own["amplitude"] = amplitude_of(given["frequency"], chirp_mass(given["m1"], given["m2"]), given["d"])
    if "cosinc" in given:
        own["inclination"] = np.arccos(given["cosinc"])
    if "costheta" in given:
        given["ecliptic_longitude"], given["ecliptic_latitude"] = given["phi"], np.arcsin(given["costheta"])
    if "ra" not in given:
        own["ra"], own["dec"], turn = to_icrs(
            given["ecliptic_longitude"], given["ecliptic_latitude"], ECLIPTIC_FROM_ICRS
        )
        own["polarisation"] = (own["polarisation"] + turn) % np.pi
    return rows_of(**own)


def _joined(path: Path, sheets: Iterable[Sheet], count: int) -> np.ndarray:
    if not 0 < count <= MOST_BINARIES:
        raise InputError(f"{path}: has {count:,} binaries, and a catalogue takes from 1 to {MOST_BINARIES:,}")
    rows, done, epoch, told = np.empty((count, len(COLUMNS))), 0, np.nan, set()
    for sheet in sheets:
        if np.isnan(epoch) and "epoch" in sheet.columns:
            epoch = sheet.columns["epoch"][0]
        rows[done : done + len(sheet.rows)] = _binaries(sheet, epoch)
        done += len(sheet.rows)
        if sheet.path not in told:
            told.add(sheet.path)
            _tell_assumptions(sheet)
    return rows


def read_catalogue(file: str, headings: tuple[str, ...] = ()) -> np.ndarray:
    """Return the binaries of a table, or of all the tables of binaries in an HDF5 file, in their order."""
    path = require_file(file)
    if h5py.is_hdf5(path) and not headings:
        with open_hdf5(path) as opened:
            tables = [table for table in tables_in(path, opened, _COLUMNS) if "frequency" in table.has]
            # A spectrum has a frequency too.
            if placed := [table for table in tables if _first_of(_PLACES, table.has)]:
                for table in tables:
                    if table not in placed and _first_of(_STRENGTHS, table.has):
                        LOG.warning(f"{table.where}: is left out, since it has no place in the sky")
                return _joined(
                    path, (sheet for table in placed for sheet in table.sheets()), sum(map(len, placed))
                )
    required = {"frequency": _COLUMNS["frequency"]}
    sheet = read_table(path, required, _COLUMNS, Stated(_KEY, headings))
    return _joined(path, [sheet], len(sheet.rows))
