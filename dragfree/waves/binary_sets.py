"""The sets of binaries that a scenario names. Each is made once in a process, since every chunk asks."""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dragfree.reading.files import digest
from dragfree.scenario.model import Scenario
from dragfree.waves.catalogue import read_catalogue
from dragfree.waves.galaxy import resolved_binaries
from dragfree.waves.geometry import Geometry, geometry_of
from dragfree.waves.narrow_bands import ManyBinaries
from dragfree.waves.verification import verification_binaries

_KEPT = 4  # sets, and sources
_GALAXIES = 32  # which are small and slow to draw, and of which an ensemble needs one for each seed in flight
_MAKING = threading.RLock()


class _Recipe(NamedTuple):
    """All that decides a set of binaries."""

    seed: int = 0
    years: float = 0.0
    file: str = ""
    headings: tuple[str, ...] = ()
    digest: str = ""


def _recipes(scenario: Scenario) -> dict[str, _Recipe]:
    waves, recipes = scenario.gravitational_waves, {}
    if waves.verification_binaries:
        recipes["verification_binaries"] = _Recipe()
    if waves.galaxy:
        recipes["galaxy"] = _Recipe(scenario.seed, waves.galaxy)
    if file := waves.catalogue:
        recipes["catalogue"] = _Recipe(
            file=file, headings=tuple(waves.catalogue_columns), digest=digest(file)
        )
    return recipes


_galaxy = lru_cache(_GALAXIES)(resolved_binaries)


@lru_cache(maxsize=_KEPT)
def _rows(recipe: _Recipe) -> np.ndarray:
    if recipe.file:
        rows = read_catalogue(recipe.file, recipe.headings)
    else:
        rows = _galaxy(recipe.seed, recipe.years) if recipe.years else verification_binaries()
    rows.flags.writeable = False
    return rows


@lru_cache(maxsize=_KEPT)
def _source(recipe: _Recipe, geometry: Geometry) -> ManyBinaries:
    return ManyBinaries(_rows(recipe), geometry)


def populations(scenario: Scenario) -> dict[str, np.ndarray]:
    """Return each set that the scenario has, as (binary, column), by its key in ``gravitational_waves``."""
    with _MAKING:
        return {name: _rows(recipe) for name, recipe in _recipes(scenario).items()}


def binary_sources(scenario: Scenario) -> dict[str, ManyBinaries]:
    """Return those sets as sources on the scenario's orbits."""
    with _MAKING:
        return {name: _source(recipe, geometry_of(scenario)) for name, recipe in _recipes(scenario).items()}
