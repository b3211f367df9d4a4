"""Exactly which samples of the beat notes a sample of TDI draws on."""

import math

from dragfree.constellation import TELEMETRY_RATE
from dragfree.numerics.interpolation import REACH
from dragfree.tdi.combinations import advances, steps


def exact_reach(
    shortest: float, longest: float, generation: int, channels: tuple[str, ...]
) -> tuple[int, int]:
    """Return how many samples before and after itself, for light travel times between two bounds in s."""
    reaches: dict[str, tuple[int, int]] = {}
    for name, paths in steps(generation, channels).items():
        before = after = 0
        for path, terms in paths.items():
            ahead, back = advances(path), len(path) - advances(path)
            earliest = math.ceil(TELEMETRY_RATE * (back * longest - ahead * shortest)) + REACH - 1
            latest = math.floor(TELEMETRY_RATE * (ahead * longest - back * shortest)) + REACH
            for _, variable in terms:
                inner = reaches.get(variable, (0, 0))
                before = max(before, inner[0] + (earliest if path else 0))
                after = max(after, inner[1] + (latest if path else 0))
        reaches[name] = before, after
    return max(reaches[name][0] for name in channels), max(reaches[name][1] for name in channels)
