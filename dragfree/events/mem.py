"""The output of NASA's Meteoroid Engineering Model 3: flux by face and speed, and directions that give it."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from scipy.constants import Julian_year

from dragfree.errors import InputError
from dragfree.events.hull import Hull
from dragfree.reading.files import digest, require_file
from dragfree.reading.rows import read_rows

MOST_BYTES, MOST_SPEEDS = 1_000_000, 400
_EXPECTED = "a cube_avg.txt of MEM 3, with a speed and 12 surfaces in each row"
_FACES = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]], float)
_DIRECTIONS = 2000  # 4.5 degrees apart, which is about MEM's own grid
_SUN_FROM_Z = math.radians(30)  # the constellation leans 60 degrees from the ecliptic
_SEASONS = 12


class Cube(NamedTuple):
    """Particles per m^2 and second as (speed, face), on the faces +x, -x, +y, -y, +z and -z."""

    speed: np.ndarray  # m/s, at the middle of each bin
    flux: np.ndarray
    #: Whether the header calls the faces ram, wake and so on.
    names_orbit: bool


def read_cube(path: str) -> Cube:
    comments, values, lines = read_rows(path, 13, MOST_BYTES, _EXPECTED)
    if (stated := re.search(r"(\d{1,9}) rows", comments)) and int(stated[1]) != len(values):
        raise InputError(f"{path}: has {len(values)} rows of flux where its header says {stated[1]}")
    if not 2 <= len(values) <= MOST_SPEEDS:
        raise InputError(f"{path}: has {len(values)} speeds, and must have from 2 to {MOST_SPEEDS}")
    speed, width = values[:, 0], values[1, 0] - values[0, 0]
    uneven = abs(speed - speed[0] - width * np.arange(len(speed))) >= 1e-3 * width
    for bad, complaint in (
        ((values < 0).any(axis=1), "holds a negative number"),
        (uneven | (speed < 0.499 * width) | (speed > 1000), "needs even bins of speed within 0 to 1000 km/s"),
        ((values[:, 1:] > 1e12).any(axis=1), "holds a flux above 1e12 per m^2 and year"),
    ):
        if bad.any():
            raise InputError(f"{path}: row {lines[int(bad.argmax())]} {complaint}")
    if not values[:, 1:7].any():
        raise InputError(f"{path}: has no flux on any of the six faces")
    return Cube(1e3 * speed, values[:, 1:7] / Julian_year, bool(re.search(r"\+x\s+ram", comments, re.I)))


def _sphere() -> np.ndarray:
    """Return the six axes, and then a Fibonacci lattice."""
    index = np.arange(_DIRECTIONS) + 0.5
    z, azimuth = 1 - 2 * index / _DIRECTIONS, np.pi * (1 + math.sqrt(5)) * index
    ring = np.sqrt(1 - z**2)
    return np.vstack([_FACES, np.column_stack([ring * np.cos(azimuth), ring * np.sin(azimuth), z])])


def _most_even(faces: np.ndarray, cosines: np.ndarray) -> np.ndarray:
    """Return the flux from each direction, across its own beam, that gives these fluxes on the six faces.

    Of all that do, it has the most entropy: isotropic times exp(cosines @ weights). Newton's method
    finds the weights, and beams along the axes make up whatever it leaves.
    """
    if not (mean := faces.mean()):
        return np.zeros(len(cosines))
    wanted, weights = faces / mean, np.zeros(6)
    even = 4 / len(cosines) * ~cosines[:, faces == 0].any(axis=1)
    for _ in range(60):
        flux = even * np.exp(cosines @ weights)
        found = flux @ cosines
        if np.allclose(found, wanted, rtol=1e-9, atol=0):
            break
        step = np.linalg.lstsq(cosines.T @ (flux[:, None] * cosines), wanted - found, rcond=None)[0]
        weights += step / max((cosines @ step).max() / 2, 1.0)
    flux *= np.min(wanted[found > 0] / found[found > 0], initial=1.0)
    flux[:6] += np.maximum(wanted - flux @ cosines, 0.0)
    return mean * flux


def _through_the_year() -> np.ndarray:
    """Return matrices from ram, port and zenith to the body, which turns about z once a year.

    z leans north or south of the Sun, by the orbit. Both count, as MEM's sources are alike on either side.
    """
    turns = 2 * np.pi * (np.arange(_SEASONS) + 0.5) / _SEASONS
    angles = [(np.pi + side * _SUN_FROM_Z, turn) for side in (-1, 1) for turn in turns]
    return scipy.spatial.transform.Rotation.from_euler("xz", angles).as_matrix()


class Sky(NamedTuple):
    """Beams of particles, each of which has a direction and a spread of speeds."""

    source: np.ndarray  # (beam, axis): where it comes from, in the body frame
    flux: np.ndarray  # per m^2 across the beam and second
    row: np.ndarray  # of ``slower``, for each beam
    slower: np.ndarray  # (row, bin): the share of the particles up to the end of each bin
    speed: np.ndarray  # (bin, its two edges), m/s

    def rates(self, hull: Hull) -> np.ndarray:
        """Return the hits per second from each beam."""
        return self.flux * (np.maximum(self.source @ hull.normals.T, 0.0) @ hull.areas)

    def draw(self, hull: Hull, uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a hit's direction of travel and speed for each row of three uniform numbers."""
        totals = np.cumsum(self.rates(hull))
        beam = np.searchsorted(totals[:-1], uniform[:, 0] * totals[-1], side="right")
        rows, bins = self.row[beam], self.slower.shape[1]
        ladder = (self.slower + np.arange(len(self.slower))[:, None]).ravel()
        chosen = np.minimum(np.searchsorted(ladder, rows + uniform[:, 1], "right") - rows * bins, bins - 1)
        low, high = self.speed[chosen].T
        return -self.source[beam], low + (high - low) * uniform[:, 2]


@lru_cache(maxsize=2)
def _sky(paths: tuple[str, ...], contents: tuple[str, ...], axes: str) -> Sky:
    cubes, directions = [read_cube(path) for path in paths], _sphere()
    for path, cube, content in zip(paths, cubes, contents):
        if contents.count(content) > 1:
            raise InputError(f"{path}: is twice in meteoroids.mem_files, which would double its flux")
        if not np.array_equal(cube.speed, cubes[0].speed) or cube.names_orbit != cubes[0].names_orbit:
            raise InputError(f"{path}: its speeds or faces are not those of {paths[0]}")
    cosines, speed = np.maximum(directions @ _FACES.T, 0.0), cubes[0].speed
    total = np.sum([cube.flux for cube in cubes], axis=0)
    slower = np.cumsum([_most_even(faces, cosines) for faces in total], axis=0).T
    flux = slower[:, -1]
    turning = axes == "orbit" or (axes == "auto" and cubes[0].names_orbit)
    attitudes = _through_the_year() if turning else np.eye(3)[None]
    return Sky(
        np.einsum("aij,dj->adi", attitudes, directions).reshape(-1, 3),
        np.tile(flux / len(attitudes), len(attitudes)),
        np.tile(np.arange(len(flux)), len(attitudes)),
        slower / np.where(flux > 0, flux, 1.0)[:, None],
        np.maximum(speed[:, None] + np.array([-0.5, 0.5]) * (speed[1] - speed[0]), 0.0),
    )


def read_sky(paths: Sequence[str], axes: str) -> Sky:
    """Return the sum of these files. A run asks many times, so the last are kept."""
    small = (require_file(path).stat().st_size <= MOST_BYTES for path in paths)
    return _sky(tuple(paths), tuple(digest(p) if fits else p for p, fits in zip(paths, small)), axes)
