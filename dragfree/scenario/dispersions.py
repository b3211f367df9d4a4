"""Drawing the spacecraft that a seed flies.

Each number of a dispersed key is its nominal value times 1 + sigma n, with n a unit normal draw. Every key of
every spacecraft or MOSA has a stream of its own. A value that cannot be is drawn again, which truncates the
distribution.
"""

import json
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dragfree.constellation import MOSAS, SPACECRAFT
from dragfree.errors import InputError
from dragfree.numerics.noise import generator
from dragfree.scenario.as_built import BUILT_SECTIONS
from dragfree.scenario.overrides import MOSA_KEYS, spacecraft_of
from dragfree.scenario.validation import validate
from dragfree.scenario.vehicle import inertia_tensor, is_rigid

if TYPE_CHECKING:
    from dragfree.scenario.model import Scenario

_MOST_ATTEMPTS = 1000


class Draw(NamedTuple):
    """What a seed drew for one key of one spacecraft or MOSA."""

    key: str  # dotted
    part: str  # as in the overrides, such as "sc2" or "mosa12"
    nominal: np.ndarray
    value: np.ndarray
    attempts: int  # more than 1 if the first values could not be

    @property
    def spacecraft(self) -> int:
        return spacecraft_of(self.part)


def _normals(stream: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Return unit draws. A tensor stays symmetric, and its diagonal gets the draws that a list would."""
    if len(shape) < 2:
        return stream.standard_normal(shape)
    diagonal, upper = stream.standard_normal(shape[0]), np.triu(stream.standard_normal(shape), 1)
    return np.diag(diagonal) + upper + upper.T


def _is_possible(key: str, value: np.ndarray) -> bool:
    home, _, name = key.partition(".")
    try:
        validate(BUILT_SECTIONS[home], {name: value.tolist()})
    except InputError:
        return False
    return name != "inertia" or is_rigid(inertia_tensor(value))


@lru_cache(maxsize=4096)
def _draw(seed: int, key: str, part: str, numbers: str, sigma: float) -> Draw:
    """Return the draw about some numbers in JSON. It is cached, since a run asks hundreds of times."""
    nominal = np.array(json.loads(numbers), float)
    stream = generator(seed, spacecraft_of(part), f"dispersion of {key} in {part}")
    for attempt in range(1, _MOST_ATTEMPTS + 1):
        factor = 1 + sigma * _normals(stream, nominal.shape)
        if np.all(factor > 0) and _is_possible(key, value := np.asarray(nominal * factor)):
            return Draw(key, part, nominal, value, attempt)
    raise InputError(f"dispersions.{key}: none of {_MOST_ATTEMPTS} draws for {part} is a possible value")


def draws(scenario: "Scenario") -> list[Draw]:
    """Return what the scenario's seed draws, about the values as built where there are such."""
    sigmas = scenario.dispersions.dotted()
    if not sigmas:
        return []
    nominal = scenario.model_copy(update={"dispersions": type(scenario.dispersions)()}).built()
    crafts = {f"sc{number}": nominal.of_spacecraft(number) for number in SPACECRAFT}
    mosas = {f"mosa{name}": nominal.of_mosa(name) for name in MOSAS}
    found = []
    for key, sigma in sigmas.items():
        home, _, name = key.partition(".")
        for part, own in (mosas if name in MOSA_KEYS[home] else crafts).items():
            numbers = json.dumps(getattr(own, home).elements_of(name))
            found.append(_draw(scenario.seed, key, part, numbers, sigma))
    return found
