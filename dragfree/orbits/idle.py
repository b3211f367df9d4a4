"""The settings that have no effect, among them those of ``orbits`` that its files make needless."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from dragfree.errors import InputError
from dragfree.orbits.sources import load_tables, read_ephemeris
from dragfree.scenario.fields import Section
from dragfree.scenario.idle import idle_settings
from dragfree.scenario.model import Scenario
from dragfree.scenario.orbits import Orbits


def _reads_alike_without(settings: Orbits, name: str) -> bool:
    try:
        stated = load_tables(settings).ephemeris
        bare = read_ephemeris(settings.model_copy(update={name: getattr(Orbits(), name)}))
    except InputError:
        return False
    return all(
        np.array_equal(first.time, second.time) and np.array_equal(first.position, second.position)
        for segments in zip(stated.segments, bare.segments)
        for first, second in zip(*segments)
    )


@lru_cache(maxsize=16)
def _needless(settings: str) -> set[str]:
    orbits = Orbits.model_validate_json(settings)
    names = orbits.model_dump(exclude_defaults=True, exclude={"files", "model", "arm_length"})
    return {name for name in names if orbits.files and _reads_alike_without(orbits, name)}


def idle_with_files(variants: Iterable[Section], usual: Section | None = None) -> dict[str, str]:
    """Return the ``idle_settings``, and the keys of ``orbits`` without which its files read the same."""
    variants = list(variants)
    needless = [_needless(each.orbits.model_dump_json()) for each in variants if isinstance(each, Scenario)]
    names = sorted(set.intersection(*needless)) if needless else []
    reasons = {f"orbits.{name}": "the files in orbits.files describe themselves" for name in names}
    return reasons | idle_settings(variants, usual)
