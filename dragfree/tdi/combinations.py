"""pytdi's Michelson combinations as a chain of steps, evaluated in time or in frequency."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from dragfree.constellation import MOSAS

#: Links whose delays are applied in turn; empty for no delay.
Path = tuple[str, ...]
#: For each path, the (factor, variable) terms that travel along it.
Terms = dict[Path, list[tuple[float, str]]]

#: pytdi's names for our interferometers.
PYTDI_NAMES = {"isi": "sci", "tmi": "tmi", "rfi": "ref"}
AET_FROM_XYZ = np.array([[-1, 0, 1], [1, -2, 1], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])
#: X, Y, Z, A, E, T from X, Y, Z.
CHANNELS_FROM_XYZ = np.vstack([np.eye(3), AET_FROM_XYZ])


def _for_every_link(name: str, combination_12: Any) -> dict[str, Any]:
    left = [combination_12.rotated(turns) for turns in range(3)]
    right = [combination_12.reflected(1).rotated(turns) for turns in range(3)]
    links = ("12", "23", "31", "13", "21", "32")
    return {f"{name}_{link}": combination for link, combination in zip(links, left + right)}


def factorised_michelson(generation: int) -> list[dict[str, Any]]:
    """Layers of pytdi combinations, each a function of the one before, that end in X, Y and Z.

    These are the factors of ``pytdi.michelson.compute_factorized_michelson``.
    """
    from pytdi.core import LISATDICombination as Combination
    from pytdi.intervar import ETA_SET

    left, right = ["D_12", "D_21"], ["D_13", "D_31"]
    arm = Combination({"eta_12": [(1, [])], "eta_21": [(1, ["D_12"])]})
    layers = [ETA_SET, _for_every_link("arm", arm)]
    name = "arm"
    if generation == 2:
        layers.append(_for_every_link("trip", Combination({"arm_12": [(1, [])], "arm_13": [(1, left)]})))
        name, left, right = "trip", left + right, right + left
    x = Combination({f"{name}_12": [(-1, []), (1, right)], f"{name}_13": [(1, []), (-1, left)]})
    return [*layers, {channel: x.rotated(turns) for turns, channel in enumerate("XYZ")}]


@cache
def _steps(generation: int) -> dict[str, Terms]:
    """Every variable in the order of evaluation, with the terms that share a path gathered."""
    steps: dict[str, Terms] = {}
    for layer in factorised_michelson(generation):
        for name, combination in layer.items():
            steps[name] = defaultdict(list)
            for variable, polynomial in sorted(combination.components.items()):
                for factor, operators in polynomial:
                    steps[name][tuple(op.removeprefix("D_") for op in operators)].append((factor, variable))
    return steps


def measurements(beats: Mapping[str, Any], use_tmi: bool) -> dict[str, np.ndarray]:
    """Beat notes, each as (mosa, ...), under pytdi's names.

    To leave the TMI out is to put the RFI in its place: the two then cancel in every combination.
    """
    return {
        f"{theirs}_{mosa}": beats["rfi" if ours == "tmi" and not use_tmi else ours][i]
        for ours, theirs in PYTDI_NAMES.items()
        for i, mosa in enumerate(MOSAS)
    }


def michelson(
    measured: Mapping[str, np.ndarray], generation: int, delay: Callable[[np.ndarray, Path], np.ndarray]
) -> np.ndarray:
    """X, Y, Z along a new first axis; ``delay(values, path)`` applies the delays of a path."""
    known = dict(measured)
    for name, paths in _steps(generation).items():
        parts = []
        for path, terms in paths.items():
            gathered = terms[0][0] * known[terms[0][1]]
            for factor, variable in terms[1:]:
                gathered += factor * known[variable]
            parts.append(delay(gathered, path) if path else gathered)
        known[name] = sum(parts[1:], parts[0])
    return np.stack([known[channel] for channel in "XYZ"])


def beat_response(frequency: np.ndarray, delays: np.ndarray, generation: int, use_tmi: bool) -> np.ndarray:
    """Transfer functions for six steady delays, as (X Y Z, isi tmi rfi, mosa, frequency)."""
    phase = dict(zip(MOSAS, np.exp(-2j * np.pi * np.outer(delays, frequency))))
    unit = np.broadcast_to(np.eye(18, dtype=complex).reshape(3, 6, 18, 1), (3, 6, 18, len(frequency)))

    def delay(values: np.ndarray, path: Path) -> np.ndarray:
        return values * np.prod([phase[link] for link in path], axis=0)

    response = michelson(measurements(dict(zip(PYTDI_NAMES, unit)), use_tmi), generation, delay)
    return response.reshape(3, 3, 6, len(frequency))
