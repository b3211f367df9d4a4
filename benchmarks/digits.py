"""Random laws, sampled into polynomials in z: each must fly as its design, or be refused for its digits.

python -m benchmarks.digits --cases 200
"""

import argparse
import logging
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import signal

from benchmarks.margins import random_law
from dragfree import InputError, Scenario
from dragfree.control.checks import check_stability
from dragfree.control.digits import ADVICE
from dragfree.control.loops import make_loops

DT, FREQUENCY = 1 / 16, np.geomspace(1e-4, 2, 100)
FORMS = ("polynomials", "companion matrices", "10 digits", "single precision", "roots", "matrices")


def stable_designs(rng: np.random.Generator) -> Iterator[tuple[str, signal.ZerosPolesGain]]:
    """Yield loops and continuous laws for them, with crossovers from 0.5 mHz to 0.2 Hz."""
    while True:
        crossover = 10 ** rng.uniform(-3.3, -0.7)
        name, law = "y1" if crossover < 0.01 else "H", random_law(rng, crossover)
        try:
            check_stability(Scenario(control={"laws": {name: law}}))
        except InputError:
            continue
        yield name, law


def sampled(design: signal.ZerosPolesGain, form: str, through_roots: bool) -> dict[str, object]:
    """Return Tustin's law as scipy and python-control give it, or expanded from its roots."""
    roots = signal.bilinear_zpk(design.zeros, design.poles, design.gain, 1 / DT)
    if form == "roots":
        return dict(zip(("zeros", "poles", "gain"), roots), dt=DT)
    with warnings.catch_warnings(action="ignore"):  # scipy has its own doubts about these coefficients
        matrices = signal.cont2discrete(
            signal.zpk2ss(design.zeros, design.poles, design.gain), DT, "bilinear"
        )
        (num,), den = signal.ss2tf(*matrices[:4])
    if form == "matrices":
        return dict(zip(("A", "B", "C", "D", "dt"), matrices))
    if through_roots:
        num, den = signal.zpk2tf(*roots)
    if form == "companion matrices":
        a = np.vstack([-den[1:], np.eye(len(den) - 2, len(den) - 1)])
        return {"A": a, "B": np.eye(len(a), 1), "C": num[1:] - num[0] * den[1:], "D": num[0], "dt": DT}
    if form == "10 digits":
        num, den = ([float(f"{value:.10g}") for value in each] for each in (num, den))
    if form == "single precision":
        num, den = np.float32(num), np.float32(den)
    return {"num": num, "den": den, "dt": DT}


def outcome(name: str, design: signal.ZerosPolesGain, law: dict[str, object]) -> float | str:
    """Return the greatest relative error of the law that would be flown, or why it is refused."""
    scenario = Scenario(control={"laws": {name: law}})
    try:
        check_stability(scenario)
    except InputError as error:
        return "refused for its digits" if ADVICE in str(error) else f"WRONG: {error}"
    flown = make_loops(scenario).system.select(name, name).response(FREQUENCY).ravel()
    return np.abs(flown / design.freqresp(2 / DT * np.tan(np.pi * FREQUENCY * DT))[1] - 1).max()


def campaign(cases: int, seed: int = 0) -> dict[str, Counter[str]]:
    """Count the outcomes for each form in which the laws are given."""
    counts = {form: Counter[str]() for form in FORMS}
    for case, (name, design) in zip(range(cases), stable_designs(np.random.default_rng(seed))):
        for form in FORMS:
            found = outcome(name, design, sampled(design, form, through_roots=case % 2 == 1))
            if not isinstance(found, str):
                found = "flown within 1%" if found < 0.01 else f"WRONG by {found:.1%}"
            counts[form][found] += 1
    return counts


if __name__ == "__main__":
    logging.getLogger("dragfree").setLevel(logging.ERROR)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    for form, counts in campaign(**vars(parser.parse_args())).items():
        print(f"{form}: {dict(counts)}")
