"""Templates against whole runs, closed forms and the published impacts."""

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from dragfree import InputError, RunError, Scenario
from dragfree.events.echoes import ttl_echoes
from dragfree.events.impacts import from_settings
from dragfree.scenario.impacts import Impact
from dragfree.scenario.presets import STRONGEST_IMPACT, WEAK_IMPACT
from dragfree.signatures.templates import impact_template, window_around
from dragfree.stages.memory import simulate

IDEAL = Scenario()
REAL = Scenario.load("meteoroid", {"duration": 700, "dynamics.warmup": 400, "impacts": []})
WEAK = {"time": 300.03, **WEAK_IMPACT}
TTL = np.random.default_rng(1).uniform(-2.3e-3, 2.3e-3, 24)


def xyz(tdi):
    return np.column_stack([tdi.X, tdi.Y, tdi.Z])


def respond(scenario, impact):
    window = window_around(scenario, impact["time"], 20, 150, diagnostics=True)
    stages = window.response(from_settings([Impact(**impact)]))
    return stages["dynamics"].read("mosa_pointing"), window.template(stages)


@pytest.mark.parametrize(("strength", "sources"), [(1, None), (4, ["solar"]), (12, ["solar"])])
def test_a_template_is_the_difference_of_two_runs_even_when_saturated_or_lost(strength, sources):
    scenario = REAL.replace({"noise.sources": sources, "noise.solar": 0} if sources else {})
    impact = WEAK | {"spacecraft": 2, "enhancement": strength}
    struck, calm = (simulate(scenario.replace({"impacts": i}), "tdi")["tdi"] for i in ([impact], []))
    template = impact_template(scenario, impact)
    difference = xyz(struck.sel(time=template.time)) - xyz(calm.sel(time=template.time))
    assert abs(difference - xyz(template)).max() < 1e-4 * abs(difference).max()
    assert np.array_equal(template.valid, struck.valid.sel(time=template.time))
    assert template.valid.all() == (strength < 12)
    scaled = strength * xyz(impact_template(scenario, impact | {"enhancement": 1}))
    assert (abs(scaled - difference).max() > 0.05 * abs(difference).max()) == (strength > 1)


def test_with_a_recovery_strategy_the_other_spacecraft_respond_as_in_a_run():
    quiet = {"duration": 200, "noise.sources": [], "recovery.strategy": 2}
    impact = WEAK | {"time": 30, "spacecraft": 2, "enhancement": 12}
    window = window_around(REAL.replace(quiet), 30, 30, 170)
    modes = window.motion(from_settings([Impact(**impact)])).read("mode")
    run = simulate(REAL.replace(quiet | {"impacts": [impact]}), "dynamics")["dynamics"]
    assert modes.any(axis=0).all()
    assert (modes != run["mode"].values).sum() <= 8  # a switch may come a sample or two apart


def test_one_template_leaves_no_trace_in_the_next():
    first = impact_template(REAL, WEAK, after=5)
    impact_template(REAL, WEAK | STRONGEST_IMPACT, after=5)
    assert impact_template(REAL, WEAK, after=5).identical(first)


def test_an_ideal_instrument_hides_the_weak_impact():
    low_pass = butter(8, 0.4, fs=4, output="sos")
    hidden, shown = (
        abs(sosfiltfilt(low_pass, impact_template(IDEAL.replace({"tdi.use_tmi": tmi}), WEAK).X)).max()
        for tmi in (True, False)
    )
    assert 0 < 1000 * hidden < shown


def test_the_glitch_is_in_proportion_to_the_coefficients():
    once, thrice = (xyz(impact_template(Scenario(couplings={"ttl": k * TTL}), WEAK)) for k in (1, 3))
    assert abs(thrice - 3 * once).max() < 1e-3 * abs(thrice).max()
    assert abs(once).max() > 1000 * abs(xyz(impact_template(IDEAL, WEAK))).max()


@pytest.mark.parametrize(("spacecraft", "generation"), [(1, 2), (2, 2), (3, 2), (1, 1)])
def test_the_echoes_follow_their_closed_form(spacecraft, generation):
    scenario = Scenario(couplings={"ttl": TTL}, tdi={"generation": generation})
    pointing, template = respond(scenario, WEAK | {"spacecraft": spacecraft})
    delays = template.light_travel_time.values
    expected = ttl_echoes(template.time.values, pointing, TTL.reshape(6, 2, 2), delays, generation)
    assert (abs(xyz(template) - expected).max(axis=0) < 0.02 * abs(expected).max(axis=0)).all()


@pytest.mark.parametrize(("impact", "kept"), [(WEAK_IMPACT, True), (STRONGEST_IMPACT, False)])
def test_only_the_weak_impact_keeps_the_beams_within_two_microradians(impact, kept):
    pointing, template = respond(REAL, WEAK | impact)
    assert (abs(pointing).max() < 2e-6) == kept
    assert template.valid.all() == kept


def test_the_window_is_on_the_clock_and_the_orbits_of_the_run():
    late = impact_template(REAL, WEAK | {"time": 1e7 + 0.1}, before=10, after=20)
    moved = impact_template(
        REAL.replace({"start": REAL.start + 1e7}), WEAK | {"time": 0.1}, before=10, after=20
    )
    assert list(late.time[[0, -1]]) == [1e7 - 10, 1e7 + 19.75]
    assert abs(xyz(late) - xyz(moved)).max() < 1e-6 * abs(xyz(late)).max()
    assert abs(late.light_travel_time - impact_template(REAL, WEAK).light_travel_time).max() > 1e-3


def test_a_test_mass_that_meets_its_cage_is_an_error_at_the_time_of_the_run():
    with pytest.raises(RunError, match=r"cage at t = 500\d\."):
        impact_template(IDEAL, {"time": 5000, "momentum": [1.0, 0, 0]})


@pytest.mark.parametrize(
    ("scenario", "impact", "window", "words"),
    [
        (IDEAL, {"time": 1}, {}, "momentum: is required"),
        (IDEAL, WEAK, {"after": np.nan}, "after: must be"),
        (IDEAL, WEAK, {"before": -1}, "before: must be"),
        (Scenario(dynamics={"solver": "none"}), WEAK, {}, "dynamics.solver"),
    ],
)
def test_refusals(scenario, impact, window, words):
    with pytest.raises(InputError, match=words):
        impact_template(scenario, impact, **window)
