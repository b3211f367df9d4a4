"""The law of the science loops as one discrete linear system, from their errors to their accelerations."""

import json
import logging
import math
import os
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dragfree.constellation import SPACECRAFT
from dragfree.control.digits import ADVICE, lost_digits
from dragfree.control.law_files import law_files, read_law
from dragfree.control.realisation import Realisation, realise
from dragfree.control.state_space import StateSpace
from dragfree.errors import InputError
from dragfree.scenario.laws import MOST_STATES, System, coordinates_of
from dragfree.scenario.model import Scenario
from dragfree.scenario.signals import COORDINATES, LOOP_SETTINGS
from dragfree.spacecraft.signals import LOOPS

#: The groups of states: those that always run, and those that hold still while the thrusters are
#: saturated, while those are or a beam is lost, while the electrodes are saturated, and in all three cases.
ALWAYS, WITH_THRUST, WITH_BEAMS, WITH_ELECTRODES, WITH_ALL = range(5)
#: The group of each loop's integrators.
LOOP_GROUPS = np.repeat([WITH_THRUST, WITH_BEAMS, WITH_ELECTRODES], [3, 4, 9])
# The lead's zero and pole are this factor below and above the crossover; the integrators' corner
# is the second factor below it.
_LEAD_RATIO, _INTEGRAL_RATIO = 5.0, 10.0
#: The states of each built-in loop, in the order in which a flight keeps them.
MEMORIES = ("integral", "second_integral", "lead")


class Loops(NamedTuple):
    """The law of the sixteen loops. The wanted accelerations are minus the outputs of ``system``."""

    system: StateSpace
    groups: np.ndarray  # of each state
    crossovers: np.ndarray  # Hz, of each loop; roughly, for a user's law

    def steady_gain(self) -> np.ndarray:
        """Return the accelerations per state with no error, once the states that always run have settled."""
        a, c, free = self.system.A, self.system.C, self.groups == ALWAYS
        settled = np.diag((~free).astype(float))
        settled[free] = np.linalg.solve(np.eye(free.sum()) - a[np.ix_(free, free)], a[free] @ settled)
        return -c @ settled


def _built_in(scenario: Scenario) -> Loops:
    """Return the built-in loops, each with two integrators and a lead.

    C(z) = (1 + step / (z - 1))^2 (b0 + b1 / z) / (1 + a1 / z).
    """
    crossover = 2 * math.pi * np.array([getattr(scenario.control, key) for key in LOOP_SETTINGS])
    rate = scenario.dynamics.rate
    gain = crossover**2 / _LEAD_RATIO / (1 + _INTEGRAL_RATIO**-2)
    zero, pole = 2 * rate * _LEAD_RATIO / crossover, 2 * rate / (_LEAD_RATIO * crossover)  # Tustin
    b0, b1, a1 = map(np.diag, np.array([gain * (1 + zero), gain * (1 - zero), 1 - pole]) / (1 + pole))
    step, lead = np.diag(crossover / _INTEGRAL_RATIO / rate), b1 - a1 @ b0
    one, none = np.eye(LOOPS), np.zeros((LOOPS, LOOPS))
    a = np.block([[one, none, none], [step, one, none], [lead, lead, -a1]])
    states = tuple(f"{memory}_{name}" for memory in MEMORIES for name in COORDINATES)
    system = StateSpace(
        a,
        np.vstack([step, step, lead]),
        np.hstack([b0, b0, one]),
        b0,
        1 / rate,
        states,
        COORDINATES,
        COORDINATES,
    )
    groups = np.concatenate([LOOP_GROUPS, LOOP_GROUPS, np.full(LOOPS, ALWAYS)])
    return Loops(system, groups, crossover / (2 * math.pi))


@lru_cache(maxsize=64)
def _realised(name: str, numbers: str, rate: int) -> Realisation:
    """Return a law in state space. The cache is keyed by its numbers, so an edited file is another law."""
    system = json.loads(numbers)
    law = realise(system, len(coordinates_of(name)), rate)
    if lost := lost_digits(system, suspicious=True):
        logging.getLogger("dragfree").warning(
            f"control.laws.{name}: its coefficients are flown as they stand. "
            f"If they were rounded, {lost}; {ADVICE}"
        )
    return law


def given_law(scenario: Scenario, name: str) -> System:
    """Return the numbers of an entry of ``control.laws``, which may be in a file."""
    law = scenario.control.laws[name]
    return read_law(law, len(coordinates_of(name))) if isinstance(law, str) else law


def _user_law(scenario: Scenario, name: str) -> Realisation:
    try:
        return _realised(name, json.dumps(given_law(scenario, name)), scenario.dynamics.rate)
    except ValueError as error:
        raise InputError(f"control.laws.{name}: {error}") from None


def _group(of_loops: np.ndarray) -> int:
    """Return the group of a state which holds still whenever any of these loops' integrators would."""
    if WITH_ELECTRODES in of_loops and of_loops.min() < WITH_ELECTRODES:
        return WITH_ALL
    return int(of_loops.max(initial=ALWAYS))


def _replaced(loops: Loops, name: str, law: Realisation) -> Loops:
    old, coordinates = loops.system, coordinates_of(name)
    own = [COORDINATES.index(each) for each in coordinates]
    gone = [f"{memory}_{each}" for memory in MEMORIES for each in coordinates]
    kept, select = ~np.isin(old.states, gone), np.eye(LOOPS)[own]
    d, crossovers = old.D.copy(), loops.crossovers.copy()
    d[np.ix_(own, own)], crossovers[own] = law.d, law.crossovers
    added = (f"law{i + 1}_{'_'.join(coordinates)}" for i in range(len(law.a)))
    system = StateSpace(
        block_diag(old.A[np.ix_(kept, kept)], law.a),
        np.vstack([old.B[kept], law.b @ select]),
        np.hstack([old.C[:, kept], select.T @ law.c]),
        d,
        old.dt,
        (*(state for state in old.states if state not in gone), *added),
        COORDINATES,
        COORDINATES,
    )
    groups = [*loops.groups[kept], *(_group(LOOP_GROUPS[own][held]) for held in law.holds_with)]
    return Loops(system, np.array(groups, dtype=int), crossovers)


def make_loops(scenario: Scenario) -> Loops:
    """Return the built-in loops, with those of ``control.laws`` in their places."""
    loops, states = _built_in(scenario), 0
    for name in scenario.control.laws:
        law = _user_law(scenario, name)
        if (states := states + len(law.a)) > MOST_STATES:
            raise InputError(f"control.laws: together they have more than the limit of {MOST_STATES} states")
        loops = _replaced(loops, name, law)
    return loops


def has_refused_law(scenario: Scenario) -> bool:
    """Return whether a law is refused. A stored run that has one flew a wrong law, in an earlier release."""
    try:
        for craft in map(scenario.of_spacecraft, SPACECRAFT):
            for name in craft.control.laws:
                _user_law(craft, name)
    except InputError:
        return all(map(os.path.isfile, law_files(scenario)))
    return False
