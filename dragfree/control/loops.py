"""The law of the science loops as one discrete linear system, from their errors to their accelerations."""

import json
import math
import os
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dragfree.constellation import SPACECRAFT, TELEMETRY_RATE
from dragfree.control.digits import ADVICE, lost_digits
from dragfree.control.functions import Function, read_function
from dragfree.control.law_files import law_files, read_law
from dragfree.control.realisation import Realisation, realise
from dragfree.control.state_space import StateSpace
from dragfree.errors import LOG, InputError, blaming
from dragfree.scenario.laws import MOST_STATES, System, coordinates_of, is_function, linear_part
from dragfree.scenario.model import Scenario
from dragfree.scenario.recovery import FAST_RATE, SLOWEST_RATE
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
_MEAN_TIME = 20.0  # s over which a function's output is averaged, to give a recovery its steady command
_FASTEST_RATE, _LONGEST_SAMPLE = 1000, 1e6  # Hz, of a flight; s, of a law


class NoModel(InputError):
    """The laws can be flown, but have no linear model."""


class SampledLaw(NamedTuple):
    """A law whose outputs are held between its samples, in states that follow its own."""

    first: str  # the name of its first state
    states: int
    loops: tuple[int, ...]
    period: int  # steps
    function: Function | None = None
    parameters: tuple[float, ...] = ()
    model: Realisation | None = None  # that stands in for the function


class Loops(NamedTuple):
    """The law of the sixteen loops. The wanted accelerations are minus the outputs of ``system``.

    The states of the ``sampled`` laws advance only at their samples, and before the outputs are taken.
    """

    system: StateSpace
    groups: np.ndarray  # of each state
    crossovers: np.ndarray  # Hz, of each loop; roughly, for a user's law
    sampled: tuple[SampledLaw, ...] = ()

    def rows_of(self, law: SampledLaw) -> slice:
        """Return the places of a sampled law's states and held outputs."""
        first = self.system.states.index(law.first)
        return slice(first, first + law.states + len(law.loops))

    @property
    def periods(self) -> list[int]:
        """Return the steps between the samples of each loop."""
        slow = {loop: law.period for law in self.sampled for loop in law.loops}
        return [slow.get(loop, 1) for loop in range(LOOPS)]

    def at_step(self, step: int) -> StateSpace:
        """Return the linear laws as they act in one step, counted from time 0."""
        old, identity = self.system, np.eye(len(self.groups))
        a, b, now, direct = old.A.copy(), old.B.copy(), identity.copy(), np.zeros_like(old.B)
        for law in self.sampled:
            if step % law.period:
                a[self.rows_of(law)], b[self.rows_of(law)] = identity[self.rows_of(law)], 0.0
            else:
                now[self.rows_of(law)], direct[self.rows_of(law)] = a[self.rows_of(law)], b[self.rows_of(law)]
        return replace(old, A=a, B=b, C=old.C @ now, D=old.D + old.C @ direct) if self.sampled else old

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
    b, c = np.vstack([step, step, lead]), np.hstack([b0, b0, one])
    states = tuple(f"{memory}_{name}" for memory in MEMORIES for name in COORDINATES)
    system = StateSpace(a, b, c, b0, 1 / rate, states, COORDINATES, COORDINATES)
    groups = np.concatenate([LOOP_GROUPS, LOOP_GROUPS, np.full(LOOPS, ALWAYS)])
    return Loops(system, groups, crossover / (2 * math.pi))


@lru_cache(maxsize=64)
def _realised(name: str, numbers: str, dt: float) -> Realisation:
    """Return a law in state space. The cache is keyed by its numbers, so an edited file is another law."""
    system = json.loads(numbers)
    with blaming(f"control.laws.{name}: ", ValueError):
        law = realise(system, len(coordinates_of(name)), dt)
    if lost := lost_digits(system, suspicious=True):
        LOG.warning(
            f"control.laws.{name}: its coefficients are flown as they stand. "
            f"If they were rounded, {lost}; {ADVICE}"
        )
    return law


def given_law(scenario: Scenario, name: str) -> System:
    """Return the numbers of an entry of ``control.laws``, which may be in a file."""
    law = scenario.control.laws[name]
    with blaming(f"control.laws.{name}: "):
        return read_law(law, len(coordinates_of(name))) if isinstance(law, str) else law


def steps_in(dt: float, rate: int) -> int:
    """Return the steps in a sample time, or 0 if they are no whole number."""
    return round(dt * rate) if math.isclose(dt * rate, round(dt * rate), rel_tol=1e-6) else 0


def _rate_advice(scenario: Scenario, dt: float) -> str:
    """Return the nearest rate that suits every law and the recovery, or else a sample time that does."""
    rate = scenario.dynamics.rate
    times = [given_law(scenario, name).get("dt") for name in scenario.control.laws]
    low, high = (SLOWEST_RATE, FAST_RATE) if scenario.recovers else (TELEMETRY_RATE, _FASTEST_RATE)
    fit = [each for each in range(low, high + 1) if not each % TELEMETRY_RATE]
    fit = [each for each in fit if all(steps_in(time, each) for time in times if time)]
    resample = (
        f"sample the law anew at dt = {max(round(dt * rate), 1) / rate:.9g}, or give it in continuous time"
    )
    if not fit:
        return f"no dynamics.rate from {low} to {high} Hz suits every law, so {resample}"
    return f"set dynamics.rate = {min(fit, key=lambda each: (each < rate, abs(each - rate)))}, or {resample}"


def _period(scenario: Scenario, name: str, law: System) -> int:
    """Return the steps between a law's samples."""
    rate = scenario.dynamics.rate
    if (dt := law.get("dt", 1 / rate)) > _LONGEST_SAMPLE:
        raise InputError(f"control.laws.{name}: its dt is {dt:g} s, over the limit of {_LONGEST_SAMPLE:g} s")
    if not steps_in(dt, rate):
        raise InputError(
            f"control.laws.{name}: its dt is {dt:.9g} s, which is no multiple of the step of {1 / rate:g} s; "
            + _rate_advice(scenario, dt)
        )
    return steps_in(dt, rate)


def linear_law(name: str, law: System) -> System:
    """Return the linear system of a law, which stands in for its function in every model."""
    if not (system := linear_part(law)):
        raise NoModel(
            f"control.laws.{name}: is a function with no linear model, which margins, budgets, templates and "
            "ground processing need; give num and den beside it"
        )
    return system


def _user_law(scenario: Scenario, name: str, flown: bool) -> tuple[Realisation, SampledLaw | None]:
    """Return a law's matrices, and how it is sampled unless it is a linear system of every step."""
    given, rate, coordinates = given_law(scenario, name), scenario.dynamics.rate, coordinates_of(name)
    period, loops = _period(scenario, name, given), tuple(map(COORDINATES.index, coordinates))
    sampled = SampledLaw(_state_name(name, 0), given.get("states", 0), loops, period)
    if flown and is_function(given):
        values, system = given.get("parameters", ()), linear_part(given)
        return _around_function(sampled, rate), sampled._replace(
            function=read_function(f"control.laws.{name}", given, len(loops)),
            parameters=tuple(values.values() if isinstance(values, dict) else values),
            model=_realised(name, json.dumps(system), period / rate) if system else None,
        )
    law = _realised(name, json.dumps(linear_law(name, given)), period / rate)
    return (_with_hold(law), sampled._replace(states=len(law.a))) if period > 1 else (law, None)


def _with_hold(law: Realisation) -> Realisation:
    """Return a law with its outputs as further states."""
    size, states = law.c.shape
    return law._replace(
        a=np.pad(np.vstack([law.a, law.c]), ((0, 0), (0, size))),
        b=np.vstack([law.b, law.d]),
        c=np.eye(size, states + size, states),
        d=np.zeros((size, size)),
        holds_with=np.pad(law.holds_with, ((0, size), (0, 0))),
    )


def _around_function(law: SampledLaw, rate: int) -> Realisation:
    """Return a function's states, its held outputs and their running means.

    The function writes the first two. To ``steady_gain``, the outputs settle at their means.
    """
    one, share, size = np.eye(len(law.loops)), 1 / (_MEAN_TIME * rate), len(law.loops)
    a = block_diag(np.zeros((law.states, law.states)), np.kron([[0, 1], [share, 1 - share]], one))
    holds_with = np.eye(len(a), size, size - len(a), dtype=bool)
    outputs = np.eye(size, len(a), law.states)
    return Realisation(a, np.zeros((len(a), size)), outputs, 0 * one, holds_with, np.full(size, np.nan))


def _state_name(name: str, number: int) -> str:
    return f"law{number + 1}_{'_'.join(coordinates_of(name))}"


def _group(of_loops: np.ndarray) -> int:
    """Return the group of a state which holds still whenever any of these loops' integrators would."""
    if WITH_ELECTRODES in of_loops and of_loops.min() < WITH_ELECTRODES:
        return WITH_ALL
    return int(of_loops.max(initial=ALWAYS))


def _replaced(loops: Loops, name: str, law: Realisation, sampled: SampledLaw | None) -> Loops:
    old, coordinates = loops.system, coordinates_of(name)
    own = [COORDINATES.index(each) for each in coordinates]
    gone = [f"{memory}_{each}" for memory in MEMORIES for each in coordinates]
    kept, select = ~np.isin(old.states, gone), np.eye(LOOPS)[own]
    d, crossovers = old.D.copy(), loops.crossovers.copy()
    d[np.ix_(own, own)], crossovers[own] = law.d, law.crossovers
    added = (_state_name(name, i) for i in range(len(law.a)))
    system = replace(
        old,
        A=block_diag(old.A[np.ix_(kept, kept)], law.a),
        B=np.vstack([old.B[kept], law.b @ select]),
        C=np.hstack([old.C[:, kept], select.T @ law.c]),
        D=d,
        states=(*(state for state in old.states if state not in gone), *added),
    )
    groups = [*loops.groups[kept], *(_group(LOOP_GROUPS[own][held]) for held in law.holds_with)]
    return Loops(
        system, np.array(groups, dtype=int), crossovers, loops.sampled + ((sampled,) if sampled else ())
    )


def make_loops(scenario: Scenario, flown: bool = False) -> Loops:
    """Return the built-in loops, with those of ``control.laws`` in their places.

    A function is among them only if they are to be ``flown``; otherwise its linear model is.
    """
    loops, states = _built_in(scenario), 0
    for name, given in scenario.control.laws.items():
        if flown and is_function(given) and scenario.dynamics.solver == "none":
            continue
        law, sampled = _user_law(scenario, name, flown)
        if (states := states + (sampled.states if sampled else len(law.a))) > MOST_STATES:
            raise InputError(f"control.laws: together they have more than the limit of {MOST_STATES} states")
        loops = _replaced(loops, name, law, sampled)
    return loops


def has_refused_law(scenario: Scenario) -> bool:
    """Return whether a law is refused. A stored run that has one flew a wrong law, in an earlier release."""
    try:
        for craft in map(scenario.of_spacecraft, SPACECRAFT):
            for name, law in craft.control.laws.items():
                if not is_function(law):
                    _user_law(craft, name, False)
    except InputError:
        return all(map(os.path.isfile, law_files(scenario)))
    return False
