"""When the flight starts afresh from a warm-up, and what the dynamics stage records of each join."""

import math
from collections.abc import Mapping

import numpy as np

from dragfree.constellation import SPACECRAFT, TELEMETRY_RATE
from dragfree.control.loops import make_loops
from dragfree.errors import InputError
from dragfree.scenario.laws import is_function
from dragfree.scenario.model import Scenario
from dragfree.scenario.restarts import USUAL_INTERVAL
from dragfree.stages import STAGES
from dragfree.stages.layout import Clock, Source, Variable, coordinate

#: The stages whose files tell of the joins in their attributes, since the dynamics may not be kept.
AFTER_FLIGHT = STAGES[STAGES.index("dynamics") :]
#: Those attributes, as a file has them until its flight has ended.
JOIN_ATTRS = {"joins": 0, "joins_restarted": 0, "largest_join_difference": 0.0}
#: Periods of the lowest crossover that a warm-up lasts. A built-in loop forgets by 1e-8 in that time.
_PERIODS = 40
_LONGEST_AUTO_WARMUP = USUAL_INTERVAL / 8  # s
_MOST_RESTARTS = 20_000


def warmup_of_restarts(scenario: Scenario) -> float:
    """Return the seconds that are flown before each restart after time 0."""
    flown = (make_loops(scenario.of_spacecraft(craft), flown=True) for craft in SPACECRAFT)
    crossovers = np.concatenate([loops.crossovers for loops in flown])
    lowest = crossovers[crossovers > 0].min(initial=np.inf)
    return max(scenario.dynamics.warmup, 1000.0 * math.ceil(round(_PERIODS / lowest) / 1000))


def has_thrust_steps(spacecraft: Scenario) -> bool:
    """Return whether a spacecraft rounds its thrusts, so that no two of its flights ever agree closely."""
    return spacecraft.built().hardware.thrust_step > 0


def _forgets_its_past(scenario: Scenario) -> bool:
    """Return whether restarts should change no series beyond its rounding, and be worth their cost.

    Thrust steps and recoveries amplify rounding, and a function may remember anything. With no noise in
    the sensors, the states have no fluctuation against which a join could be judged.
    """
    crafts = [scenario.of_spacecraft(craft) for craft in SPACECRAFT]
    has_function = any(is_function(law) for craft in crafts for law in craft.control.laws.values())
    return (
        "sensing" in scenario.noise.sources
        and not (scenario.recovers or has_function or any(map(has_thrust_steps, crafts)))
        and warmup_of_restarts(scenario) <= _LONGEST_AUTO_WARMUP
    )


def restart_samples(scenario: Scenario, clock: Clock) -> range:
    """Return the samples after time 0 at which the flight starts afresh. The duration moves none of them."""
    every, end = scenario.dynamics.restart_every, clock.span[1]
    if every == "auto":
        every = USUAL_INTERVAL if end > USUAL_INTERVAL * TELEMETRY_RATE and _forgets_its_past(scenario) else 0
    if not every or scenario.dynamics.solver == "none":
        return range(0)
    length = round(every * TELEMETRY_RATE)
    return range(length, end, length)


def join_variables(scenario: Scenario, clock: Clock) -> dict[str, Variable]:
    """Return the table of the joins within the run, if it has any."""
    samples = restart_samples(scenario, clock._replace(after=0))
    if len(samples) > _MOST_RESTARTS:
        least = math.ceil(scenario.duration / _MOST_RESTARTS)
        raise InputError(f"dynamics.restart_every: must be at least {least} s for this duration")
    if not samples:
        return {}
    times = np.array(samples) / TELEMETRY_RATE
    difference = "largest difference of a state from its warmed-up value, over its usual fluctuation"
    return coordinate("join", "join, in order of time", np.arange(len(samples))) | {
        "join_time": Variable(("join",), "s", "time of the restart", values=times),
        "join_difference": Variable(("join",), "1", difference),
        "join_restarted": Variable(("join",), "1", "the flight went on from the warm-up", np.bool_),
    }


def join_summary(scenario: Scenario, flown: Source) -> Mapping[str, float]:
    """Return the attributes that sum up the table of the joins."""
    if not join_variables(scenario, flown.clock):
        return {}
    restarted, differences = flown.read("join_restarted"), flown.read("join_difference")
    largest = float(differences[restarted].max(initial=0.0))
    return dict(zip(JOIN_ATTRS, (len(restarted), int(restarted.sum()), largest)))
