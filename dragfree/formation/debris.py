"""The flux of debris, the hull that it strikes, and weighted samples of impacts."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dragfree.errors import InputError
from dragfree.events.hull import Hull
from dragfree.formation.settings import Debris, DebrisStudy
from dragfree.numerics.noise import generator
from dragfree.reading.columns import Column, MissingColumnError, Stated
from dragfree.reading.files import read_text
from dragfree.reading.spreadsheets import MOST_BYTES, Sheet, read_table

FACES = ("front", "rear", "upper", "right", "lower", "left")
LARGEST_DIAMETER = 1.0  # m; a table beyond it is probably in millimetres
_SHARE_BEYOND = 0.02  # of the strata, for the debris that is larger than the table's last row
_DIAMETER, _FLUX = Column("m", ("size", "object diameter")), Column("1/m^2/year", ("cumulative flux",))


class Flux(NamedTuple):
    """Impacts per m^2 and year by debris of at least each diameter (m), with rising diameters."""

    diameter: np.ndarray
    flux: np.ndarray

    def diameter_at(self, flux: np.ndarray) -> np.ndarray:
        """Return the inverse of the log-log interpolation. Debris rarer than the table gets its last size."""
        return np.exp(np.interp(-np.log(flux), -np.log(self.flux), np.log(self.diameter)))


#: ORDEM2000 at 450 km and 89.5 degrees, which Pan and Meng 2023 give for 3 m^2 and ten years.
PUBLISHED_FLUX = Flux(np.array([1e-4, 1e-3, 1e-2]), np.array([1427.5639, 3.0216, 3.0734e-4]) / 30)


def _rows_of(sheet: Sheet, chosen: np.ndarray) -> Sheet:
    return Sheet(
        sheet.path, {name: values[chosen] for name, values in sheet.columns.items()}, sheet.rows[chosen]
    )


def _from_master(path: str, stated: Stated) -> Sheet:
    """Return the total of MASTER's sources, without the sizes that are beyond 1 m or have no flux."""
    columns = {"diameter": _DIAMETER, "flux": _FLUX._replace(aliases=("total",))}
    sheet = read_table(path, columns, stated=stated)
    kinds = {kind.lower() for kind in re.findall(r"(?i)differential|cumulative", read_text(path, MOST_BYTES))}
    if path.lower().endswith("_d.dia") or kinds == {"differential"}:
        raise InputError(f"{path}: holds the flux in each bin; give MASTER's reverse cumulative spectrum")
    diameter, flux = sheet.columns["diameter"], sheet.columns["flux"]
    beyond = (flux == 0) & (diameter > diameter[flux != 0].max(initial=0))
    return _rows_of(sheet, ~beyond & (diameter <= LARGEST_DIAMETER))


def read_flux(path: str, headings: Sequence[str] = ()) -> Flux:
    """Return the flux in a table of ``diameter`` and ``flux``, or in ORDEM's or MASTER's output."""
    stated = Stated("debris.flux_columns", headings)
    try:
        sheet = read_table(path, {"diameter": _DIAMETER, "flux": _FLUX}, stated=stated)
    except MissingColumnError as error:
        try:
            sheet = _from_master(path, stated)
        except MissingColumnError:
            raise error from None
    if len(sheet.rows) < 2:
        raise InputError(f"{path}: a flux table needs at least two rows, and this has {len(sheet.rows)}")
    sheet = _rows_of(sheet, np.argsort(sheet.columns["diameter"], kind="stable"))
    diameter, flux = sheet.columns["diameter"], sheet.columns["flux"]
    sheet.require("diameter", diameter > 0, "is not positive")
    sheet.require(
        "diameter",
        diameter <= LARGEST_DIAMETER,
        f"is over {LARGEST_DIAMETER:g} m; give the unit in the heading, or leave out larger sizes",
    )
    sheet.require("diameter", np.diff(diameter, prepend=0) > 0, "is given twice")
    sheet.require("flux", flux > 1e-100, "is not positive; leave out the sizes that have no flux")
    sheet.require(
        "flux",
        np.diff(flux, prepend=np.inf) <= 0,
        "is more than for a smaller diameter; give the cumulative flux, of this diameter and above",
    )
    return Flux(diameter, flux)


def flux_of(debris: Debris) -> Flux:
    return read_flux(debris.flux, debris.flux_columns) if debris.flux else PUBLISHED_FLUX


def expected_impacts(settings: DebrisStudy, flux: Flux) -> float:
    return float(flux.flux[0]) * settings.debris.cross_section * settings.years


def new_hull(debris: Debris) -> Hull:
    """Return the prism of Pan and Meng 2023, Table 3, about its centroid. z is down, to the wider face."""
    top, bottom, height = debris.top_width, debris.bottom_width, debris.height
    above = height * (top + 2 * bottom) / (3 * (top + bottom))
    section = [
        (-top / 2, -above),
        (top / 2, -above),
        (bottom / 2, height - above),
        (-bottom / 2, height - above),
    ]
    front, rear = ([(x, y, z) for y, z in section] for x in (debris.length / 2, -debris.length / 2))
    return Hull.prism(front, rear, FACES)


class Sample(NamedTuple):
    """Impacts by rising diameter. Each stands for ``weight`` impacts of one mission."""

    weight: np.ndarray
    diameter: np.ndarray  # m
    face: np.ndarray  # index into FACES
    point: np.ndarray  # m, body frame
    momentum: np.ndarray  # N s
    angular_momentum: np.ndarray  # N m s
    time: np.ndarray  # s into the undisturbed flight


def draw_sample(settings: DebrisStudy, flux: Flux, count: int, speed: float) -> Sample:
    """Draw an impact from each of ``count`` strata of size, which are equally wide in the flux's logarithm.

    Drawn as they come, 98% of the impacts would be too small to matter, and the largest would be missing.
    """
    debris, seed = settings.debris, settings.seed
    beyond = math.ceil(_SHARE_BEYOND * count)
    within = np.geomspace(flux.flux[0], flux.flux[-1], count - beyond, endpoint=False)
    edges = np.concatenate([within, np.linspace(flux.flux[-1], 0.0, beyond + 1)])
    share = -np.diff(edges)
    diameter = flux.diameter_at(edges[:-1] - share * generator(seed, 0, "debris size").random(count))
    hits = new_hull(debris).strike_isotropic(generator(seed, 0, "debris place"), count)
    mass = debris.density * math.pi / 6 * diameter**3
    return Sample(
        np.maximum(share, 0.0) * debris.cross_section * settings.years,
        diameter,
        hits.face,
        hits.point,
        *hits.impulses(mass * speed, debris.enhancement),
        generator(seed, 0, "debris time").random(count) * settings.duration,
    )
