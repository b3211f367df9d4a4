"""The margins of random laws, plants and delays, against the eigenvalues of the loop changed by each margin.

python -m benchmarks.margins --cases 200
"""

import argparse
import math
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr
from scipy import signal

from dragfree import InputError, Scenario, linear_model, margins
from dragfree.control.loops import LOOP_SETTINGS
from dragfree.scenario.signals import COORDINATES

DECIBELS, DEGREES = 0.1, 0.5  # the tolerances
_WIDEST = 100.0  # dB, up to which an infinite margin is tried
Matrices = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def random_law(rng: np.random.Generator, crossover: float) -> signal.ZerosPolesGain:
    """Return a lead with up to two integrators, and perhaps a roll-off and a notch or a resonance."""
    omega, ratio, integrators = 2 * np.pi * crossover, rng.uniform(3, 8), rng.integers(3)
    zeros = [-omega / ratio, *(-omega / rng.uniform(6, 30, integrators))]
    poles = [-omega * ratio, *np.zeros(integrators), *(-omega * rng.uniform(10, 40, rng.integers(3)))]
    if rng.random() < 0.4:
        centre = omega * 10 ** rng.uniform(-1, 0.8)
        for roots in (zeros, poles):
            roots.extend(np.roots([1, 2 * 10 ** rng.uniform(-2, -0.3) * centre, centre**2]))
    size = np.abs(np.prod(1j * omega - np.array(zeros)) / np.prod(1j * omega - np.array(poles)))
    return signal.ZerosPolesGain(zeros, poles, omega**2 / size)


def random_case(rng: np.random.Generator) -> tuple[Scenario, str]:
    """Return a scenario, which may be unstable, and the loop that has a random law."""
    loop = int(rng.integers(16))
    crossover = getattr(Scenario().control, LOOP_SETTINGS[loop]) * 10 ** rng.uniform(-0.7, 0.4)
    scenario = Scenario(
        spacecraft={"mass": rng.uniform(800, 2500), "inertia": rng.uniform(700, 1100, 3)},
        hardware={
            "thruster_delay": rng.choice([0, rng.uniform(0, 0.45)]),
            **{f"{kind}_lag": rng.choice([0, rng.uniform(0, 0.2)]) for kind in ("thruster", "electrode")},
        },
        couplings={
            "stiffness": rng.choice([0, rng.uniform(-2, 2.5)], p=[0.25, 0.75]),
            "crosstalk": rng.choice([0, 1e-3]),
            "self_gravity": rng.choice([0, 2.0]),
        },
        dynamics={"rate": rng.choice([8, 16]), "hold": rng.choice(["zero", "first"])},
        control={"laws": {COORDINATES[loop]: random_law(rng, crossover)}},
    )
    return scenario, COORDINATES[loop]


def _all_pass(steps: float) -> Matrices:
    """Return a delay as Thiran's filter, or a long one as Pade's fraction sampled by Tustin's rule."""
    if steps < 30:
        n = math.ceil(steps)
        den = [
            (-1) ** k
            * math.comb(n, k)
            * math.prod((steps - n + i) / (steps - n + k + i) for i in range(n + 1))
            for k in range(n + 1)
        ]
        a = np.vstack([np.negative(den[1:]), np.eye(n - 1, n)])
        return a, np.eye(n, 1), np.array([den[-2::-1]]) + den[-1] * a[:1], np.array([den[-1:]])
    n = 8
    den = np.array([math.comb(n, k) * math.factorial(2 * n - k) for k in range(n + 1)], float)
    a, b, c, d = signal.tf2ss((den * (-1) ** np.arange(n + 1))[::-1], den[::-1])
    return signal.cont2discrete((a / steps, b / steps, c, d), 1, "bilinear")[:4]


class CutLoop:
    """One loop of ``open_loop`` with the other fifteen closed. It shares no code with the margins."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        loop = linear_model(scenario).open_loop
        held, own = ~np.isin(loop.states, ["v_X", "v_Y", "v_Z"]), np.array(COORDINATES) == name
        a, b, c = loop.A[np.ix_(held, held)], loop.B[held], loop.C[:, held]
        self.a, self.b, self.c, self.dt = a - b[:, ~own] @ c[~own], b[:, own], c[own], loop.dt

    @staticmethod
    def _decays(matrix: np.ndarray) -> bool:
        shifted = np.linalg.eigvals(matrix - np.eye(len(matrix)))
        return bool(np.max(shifted.real + np.abs(shifted) ** 2 / 2) < 0)

    def bears_factor(self, factor: complex) -> bool:
        return self._decays(self.a - factor * self.b @ self.c)

    def bears_delay(self, seconds: float) -> bool:
        a, b, c, d = _all_pass(seconds / self.dt)
        return self._decays(np.block([[self.a - self.b @ d @ self.c, -self.b @ c], [b @ self.c, a]]))

    def gain(self, frequency: float) -> complex:
        z = np.exp(2j * np.pi * frequency * self.dt)
        return (self.c @ np.linalg.solve(z * np.eye(len(self.a)) - self.a, self.b)).item()


def _is_edge(bears: Callable[[float], bool], margin: float, tolerance: float) -> bool:
    """Return whether the loop is stable up to just short of the margin, and unstable just beyond."""
    inside = _WIDEST if math.isinf(margin) else max(margin - tolerance, margin / 2)
    stable = all(bears(share * inside) for share in (0.5, 1))
    return stable and (math.isinf(margin) or not bears(margin + tolerance))


def disagreements(scenario: Scenario, name: str, found: xr.Dataset) -> Iterator[str]:
    """Yield the margins of one loop at which its eigenvalues do not cross the unit circle."""
    loop, own = CutLoop(scenario, name), {key: float(value) for key, value in found.sel(loop=name).items()}
    # The worst point of the disk is where it touches -1 / L. Its direction is all that is taken from there.
    touching = -1 / loop.gain(own["disk_frequency"] or 1e-9)
    worst = np.angle((touching - 1) / (touching + 1))

    def bears_disk(degrees: float) -> bool:
        turns = np.arange(4 if degrees > 0.9 * own["disk_phase_margin"] else 1) / 4
        halves = math.tan(math.radians(degrees) / 2) * np.exp(1j * (worst + 2 * np.pi * turns))
        return all(loop.bears_factor((1 + half) / (1 - half)) for half in halves)

    trials: dict[str, tuple[Callable[[float], bool], float]] = {
        "gain_margin_up": (lambda x: loop.bears_factor(10 ** (x / 20)), DECIBELS),
        "gain_margin_down": (lambda x: loop.bears_factor(10 ** (-x / 20)), DECIBELS),
        "phase_margin": (lambda x: loop.bears_factor(np.exp(1j * math.radians(x))), DEGREES),
        "delay_margin": (loop.bears_delay, min(DEGREES / 360 / own["crossover"], 0.01 * own["delay_margin"])),
        "disk_phase_margin": (bears_disk, DEGREES),
    }
    yield from (key for key, (bears, tolerance) in trials.items() if not _is_edge(bears, own[key], tolerance))


def campaign(cases: int, seed: int = 0) -> Counter[str]:
    """Count stable cases, those with margins of a rarer kind, and those that disagree."""
    rng, counts = np.random.default_rng(seed), Counter[str]()
    while counts["cases"] < cases:
        scenario, name = random_case(rng)
        try:
            found = margins(scenario)
        except InputError:
            counts["drawn again, as unstable"] += 1
            continue
        counts["cases"] += 1
        counts["with no lower gain margin"] += bool(np.isinf(found.gain_margin_down.sel(loop=name)))
        for key in disagreements(scenario, name, found):
            counts["disagreements"] += 1
            print(
                f"case {counts['cases']}: {key} of {name} is {float(found[key].sel(loop=name))}", flush=True
            )
        if counts["cases"] % 20 == 0:
            print(dict(counts), flush=True)
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    print({"disagreements": 0} | campaign(**vars(parser.parse_args())))
