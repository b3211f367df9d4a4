"""Exits from science mode and divergences under debris (Pan and Meng 2023, Figs. 3, 14 and 15)."""

from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import Julian_year
from scipy.stats import poisson

from dragfree.errors import InputError
from dragfree.events.arrivals import poisson_arrivals
from dragfree.formation.campaign import (
    CONFIDENCE,
    DIVERGENCE,
    EVENTS,
    EXIT,
    OUTCOMES,
    Outcomes,
    batches,
    expected_count,
    never_return,
    simulate,
    thinned,
)
from dragfree.formation.critical import critical_momenta
from dragfree.formation.debris import FACES, Sample, draw_sample, expected_impacts, flux_of
from dragfree.formation.flight import (
    CONTROLLERS,
    FlightPlan,
    angles_and_rates,
    fly,
    initial_state,
    new_plan,
    out_of_science_mode,
)
from dragfree.formation.settings import DebrisStudy
from dragfree.numerics.noise import generator
from dragfree.studies.datasets import Entry, dataset_of
from dragfree.studies.formation.debris_display import display
from dragfree.studies.framework import Context, Result

Settings = DebrisStudy
DEFAULTS: dict[str, object] = {}

MOST_ARRIVALS = 5e6  # expected in a mission
_FOLLOWED_SHARE = 1e-3  # of the impacts: so many divergences are flown on, to see whether they return
_Flights = dict[str, tuple[FlightPlan, np.ndarray]]


def _quiet_flights(settings: DebrisStudy, followed_on: bool) -> _Flights:
    """Return each controller's plan and undisturbed flight, which must stay in science mode.

    If divergences are ``followed_on``, the plan's schedule reaches to ``verdict.return_limit``.
    """
    flights, verdict = {}, settings.verdict
    longer = settings.longest_flight() + max(verdict.return_limit - verdict.recovery_limit, 0) * followed_on
    for controller, name in CONTROLLERS.items():
        plan = new_plan(settings, controller, True, longer)._replace(duration=settings.longest_flight())
        history = fly(plan, initial_state(plan))
        outside = out_of_science_mode(settings, angles_and_rates(plan, history)[0])
        if outside.any():
            raise InputError(
                f"satellite.pointing: {name} control leaves these limits after "
                f"{np.argmax(outside) / settings.rate:g} s with no impact, so exits cannot be put down to "
                "debris; try the settings in the study formation-attitude"
            )
        flights[controller] = plan, history
    return flights


def check(settings: DebrisStudy) -> None:
    expected = expected_impacts(settings, flux_of(settings.debris))
    if expected > MOST_ARRIVALS:
        raise InputError(
            f"debris.flux: {expected:.3g} impacts in a mission are over the limit of {MOST_ARRIVALS:.0e}; "
            "leave out the smallest sizes, or lower years or debris.cross_section"
        )
    _quiet_flights(settings, followed_on=False)


def _outcomes(
    settings: DebrisStudy, flights: _Flights, sample: Sample, context: Context, label: str
) -> Outcomes:
    """Fly a sample of impacts, and return their outcomes as (controller, impact)."""
    impacts = sample.time, sample.angular_momentum
    tasks = [batch for flight in flights.values() for batch in batches(settings, *flight, *impacts)]
    parts = context.map(simulate, tasks, label)
    return Outcomes(*(np.concatenate(columns).reshape(len(flights), -1) for columns in zip(*parts)))


def _expected(name: str, dims: tuple[str, ...], counts: ArrayLike, long_name: str) -> dict[str, Entry]:
    """Return an expected count and its interval, from values of ``expected_count`` along ``dims``."""
    counts = np.asarray(counts)
    return {
        name: (dims, counts[..., 0], "1", long_name),
        f"{name}_interval": ((*dims, "bound"), counts[..., 1:], "1", "95% interval of that mean"),
    }


def _return_variables(
    settings: DebrisStudy, flights: _Flights, sample: Sample, outcomes: Outcomes, context: Context
) -> dict[str, Entry]:
    """Return the divergences in the paper's sense: those after which science mode does not come back."""
    counts = []
    for flight, outcome in zip(flights.values(), outcomes.outcome):
        lost = np.flatnonzero(outcome == DIVERGENCE)
        kept, weight = thinned(sample.weight[lost], max(round(_FOLLOWED_SHARE * settings.impacts), 10))
        tasks = batches(settings, *flight, sample.time[lost[kept]], sample.angular_momentum[lost[kept]])
        gone = np.concatenate([[], *context.map(never_return, tasks, "following divergences")])
        counts.append(expected_count(weight, gone))
    return _expected("failures", ("controller",), counts, "divergences that never return, over the mission")


def _critical(settings: DebrisStudy, which: tuple[int, tuple[FlightPlan, np.ndarray]]) -> np.ndarray:
    least, flight = which
    return critical_momenta(settings, *flight, least)


def _critical_variables(settings: DebrisStudy, flights: _Flights, context: Context) -> dict[str, Entry]:
    if not settings.critical_trials:
        return {}
    tasks = product(EVENTS.values(), flights.values())
    found = context.map(partial(_critical, settings), tasks, "searching for critical momenta")
    return {
        f"critical_{event}_momentum": (
            ("controller", "axis", "trial"),
            sizes,
            "N m s",
            f"angular momentum at the threshold of {event}",
        )
        for event, sizes in zip(EVENTS, np.reshape(found, (len(EVENTS), len(flights), 3, -1)))
    }


def _impact_variables(sample: Sample, outcomes: Outcomes) -> dict[str, Entry]:
    vector, each = ("impact", "axis"), ("controller", "impact")
    outcome, face = (values.astype(np.int8) for values in (outcomes.outcome, sample.face))
    return {
        "weight": ("impact", sample.weight, "1", "impacts of a mission that this one stands for"),
        "diameter": ("impact", sample.diameter, "m", "diameter of the debris"),
        "face": ("impact", face, "1", "face that is struck"),
        "point": (vector, sample.point, "m", "point of impact, body frame"),
        "momentum": (vector, sample.momentum, "N s", "momentum delivered, body frame"),
        "angular_momentum": (vector, sample.angular_momentum, "N m s", "angular momentum delivered"),
        "outcome": (each, outcome, "1", "class of the impact"),
        "recovery_time": (each, outcomes.recovery_time, "s", "until science mode is back for good"),
        "largest_turn": (each, outcomes.largest_turn, "rad", "largest turn from the line of sight"),
    }


def _count_variables(
    settings: DebrisStudy, campaigns: list[tuple[Sample, Outcomes]], main: int, time: np.ndarray
) -> dict[str, Entry]:
    variables: dict[str, Entry] = {}
    bounds, so_far = ("controller", "bound"), ("controller", "time")
    for event, least in EVENTS.items():
        what = "exits from science mode, with divergences" if least == EXIT else "divergences"
        counts = [
            [expected_count(sample.weight, outcome >= least) for outcome in outcomes.outcome]
            for sample, outcomes in campaigns
        ]
        by_speed = np.swapaxes(counts, 0, 1)
        count = by_speed[:, main, 0]
        one_mission = np.nan_to_num(np.transpose(poisson.interval(CONFIDENCE, count)))
        chance = -np.expm1(-np.outer(count, time / (settings.years * Julian_year)))
        variables |= {
            **_expected(
                f"{event}s", ("controller",), by_speed[:, main], f"{what}, expected over the mission"
            ),
            f"{event}s_range": (bounds, one_mission, "1", "95% range of one mission's count"),
            **_expected(f"{event}s_by_speed", ("controller", "speed"), by_speed, f"expected {what}"),
            f"{event}_probability": (so_far, chance, "1", f"probability of at least one {event} so far"),
        }
    return variables


def _mission_variables(settings: DebrisStudy, sample: Sample) -> dict[str, Entry]:
    """Draw one mission: Poisson arrivals, each of them one of the simulated impacts, chosen by weight."""
    total, length = sample.weight.sum(), settings.years * Julian_year
    time = poisson_arrivals(generator(settings.seed, 0, "debris arrivals"), total / length, length)
    chosen = generator(settings.seed, 0, "debris mission").choice(
        len(sample.weight), len(time), p=sample.weight / total
    )
    return {
        "expected_impacts": ((), total, "1", "impacts expected over the mission"),
        "arrival_time": ("arrival", time, "s", "time of each impact of one random mission"),
        "arrival_impact": ("arrival", chosen, "1", "index of that impact"),
    }


def run(settings: DebrisStudy, context: Context) -> Result:
    flux, flights = flux_of(settings.debris), _quiet_flights(settings, followed_on=True)
    speeds = sorted({settings.debris.speed, *settings.other_speeds})
    main, campaigns = speeds.index(settings.debris.speed), []
    for speed in speeds:
        count = settings.impacts if speed == speeds[main] else max(settings.impacts // 10, 10)
        sample = draw_sample(settings, flux, count, speed)
        campaigns.append(
            (sample, _outcomes(settings, flights, sample, context, f"impacts at {speed / 1e3:g} km/s"))
        )
    time = settings.years * Julian_year * np.geomspace(1e-4, 1, 201)
    dataset = dataset_of(
        **_count_variables(settings, campaigns, main, time),
        **_impact_variables(*campaigns[main]),
        **_return_variables(settings, flights, *campaigns[main], context),
        **_critical_variables(settings, flights, context),
        **_mission_variables(settings, campaigns[main][0]),
        controller=("controller", list(CONTROLLERS), "1", "controller"),
        speed=("speed", speeds, "m/s", "speed of the debris"),
        time=("time", time, "s", "time since the start of the mission"),
        bound=("bound", ["low", "high"], "1", "end of an interval"),
        axis=("axis", list("xyz"), "1", "body axis"),
    )
    for name, meanings in (("outcome", OUTCOMES), ("face", FACES)):
        dataset[name].attrs.update(flag_values=np.arange(len(meanings)), flag_meanings=" ".join(meanings))
    return display(dataset, settings)
