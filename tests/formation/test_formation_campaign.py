"""The flux, the sample of impacts, and how they are classed and counted."""

from pathlib import Path

import numpy as np
import pytest

from dragfree.errors import InputError
from dragfree.formation import campaign
from dragfree.formation.campaign import (
    DIVERGENCE,
    EXIT,
    HARMLESS,
    batches,
    expected_count,
    never_return,
    simulate,
    thinned,
)
from dragfree.formation.critical import critical_momenta
from dragfree.formation.debris import (
    FACES,
    PUBLISHED_FLUX,
    Flux,
    draw_sample,
    new_hull,
    read_flux,
)
from dragfree.formation.flight import fly, initial_state, new_plan
from dragfree.formation.settings import DebrisStudy

DEFAULT = DebrisStudy()
EXAMPLE = Path(__file__).parents[2] / "examples" / "debris-flux.csv"


def test_the_hull_has_the_faces_of_table_3_about_its_centroid():
    hull = new_hull(DEFAULT.debris)
    # The table's 3.105 for the upper face and the sides transposes two digits of 0.9 x 3.35.
    areas = {"front": 1.053, "rear": 1.053, "lower": 6.03, "upper": 3.015, "left": 3.015, "right": 3.015}
    assert dict(zip(FACES, hull.areas)) == pytest.approx(areas, rel=1e-3)
    normals = dict(zip(FACES, hull.normals))
    assert normals["front"][0] > 0.99 and normals["lower"][2] > 0.99 and normals["right"][1] > 0.8
    hits = hull.strike_isotropic(np.random.default_rng(0), 100_000)
    depth = np.sum(hits.point * hull.normals[hits.face], axis=1)
    # By the divergence theorem this is proportional to the first moment of the volume.
    np.testing.assert_allclose(depth @ hits.point / depth.sum(), 0, atol=0.015)


def test_the_weighted_sample_has_the_published_fluxes_and_a_power_law_between():
    sample = draw_sample(DEFAULT, PUBLISHED_FLUX, 20_000, 1e4)
    above = [
        sample.weight[sample.diameter >= size * 0.9999999].sum() for size in (1e-4, 10**-3.5, 1e-3, 1e-2)
    ]
    np.testing.assert_allclose(above, [1427.5639, np.sqrt(1427.5639 * 3.0216), 3.0216, 3.0734e-4], rtol=1e-3)
    assert np.linalg.norm(sample.momentum[-1]) == pytest.approx(2.8e-3 * 4 / 3 * np.pi * 0.5**3 * 1e4)
    np.testing.assert_allclose(sample.angular_momentum, np.cross(sample.point, sample.momentum))


def test_debris_beyond_a_short_table_is_spread_over_many_impacts():
    sample = draw_sample(DEFAULT, Flux(np.array([1e-4, 2e-4]), np.array([2.0, 1.0])), 5000, 1e4)
    assert sample.weight.sum() == pytest.approx(60)
    assert sample.weight.max() < 0.01 * 60


def test_the_interval_covers_a_known_count_as_often_as_it_says():
    sample, random = draw_sample(DEFAULT, PUBLISHED_FLUX, 2000, 1e4), np.random.default_rng(1)
    chance = np.clip(np.log10(sample.diameter / 3e-4) * 2, 0, 1)
    bounds = np.array([expected_count(sample.weight, random.random(2000) < chance)[1:] for _ in range(1000)])
    truth = sample.weight @ chance
    assert 0.925 < np.mean((bounds[:, 0] < truth) & (truth < bounds[:, 1])) < 0.975


def test_the_example_table_is_the_published_flux():
    np.testing.assert_allclose(read_flux(str(EXAMPLE)), PUBLISHED_FLUX, rtol=1e-9)


def test_a_table_from_a_spreadsheet_is_read_in_any_order(tmp_path):
    path = tmp_path / "flux.csv"
    path.write_bytes(
        "MASTER\r\nFlux;note;Diameter [m]\r\n0,5;big;1E-3\r\n\r\n40;;0,0001\r\n".encode("utf-16")
    )
    np.testing.assert_array_equal(read_flux(str(path)), [[1e-4, 1e-3], [40, 0.5]])


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("1e-4,40", "at least two rows"),
        ("1e-4,40\n0,50", "row 3, column diameter: 0 is not positive"),
        ("0.1,40\n10,1", "row 3, column diameter: 10 is over 1 m"),
        ("1e-4,40\n1e-4,30", "row 3, column diameter: 0.0001 is given twice"),
        ("1e-4,40\n1e-3,0", "row 3, column flux: 0 is not positive"),
        ("1e-3,50\n1e-4,40", "row 2, column flux: 50 is more than .* cumulative"),
    ],
)
def test_bad_tables_are_refused_by_row(tmp_path, rows, complaint):
    path = tmp_path / "flux.csv"
    path.write_text(f"diameter,flux\n{rows}\n")
    with pytest.raises(InputError, match=complaint):
        read_flux(str(path))


def flight(changes=None, controller="lyapunov"):
    settings = DEFAULT.replace({"duration": 3000} | (changes or {}))
    plan = new_plan(settings, controller, True, settings.longest_flight())
    return settings, plan, fly(plan, initial_state(plan))


def impacts(angular_momenta, changes=None):
    times = np.linspace(100, 2900, len(angular_momenta))
    return batches(*flight(changes), times, np.array(angular_momenta, dtype=float))


def outcomes(angular_momenta, changes=None):
    parts = [simulate(batch) for batch in impacts(angular_momenta, changes)]
    return campaign.Outcomes(*map(np.concatenate, zip(*parts)))


def test_impacts_are_classed_by_what_they_do():
    found = outcomes([[0, 0, 0], [1e-4, 1e-4, 1e-4], [0, 0.3, 0], [0, 3, 0], [1e7, -2e7, 1e6], [0, 0, 1e5]])
    assert list(found.outcome) == [HARMLESS, HARMLESS, EXIT, DIVERGENCE, DIVERGENCE, DIVERGENCE]
    assert list(found.recovery_time[:2]) == [0, 0] and np.isnan(found.recovery_time[3:]).all()
    assert np.all(found.largest_turn[:2] < np.radians(0.14))


def test_a_large_impact_is_stopped_as_full_thrust_would_stop_it():
    changes = {"thrusters.law": "rate_loop", "thrusters.dead_band": [3e-4, 1e-4, 1e-4]}
    found = outcomes([[0, 0.1, 0]] * 2, changes | {"magnetorquers.limit": 0})
    braking_angle, braking_time = 0.1**2 / (2 * 586.29 * 1.5e-3), 0.1 / 1.5e-3
    np.testing.assert_allclose(found.largest_turn, braking_angle, rtol=0.1)
    assert np.all((2 * braking_time < found.recovery_time) & (found.recovery_time < 6 * braking_time))


def test_too_slow_a_recovery_is_a_divergence():
    found = outcomes([[0, 0.3, 0], [0, 0.03, 0]], {"verdict.recovery_limit": 1000})
    assert list(found.outcome) == [DIVERGENCE, EXIT]
    assert found.largest_turn[0] < 0.1


def test_fates_do_not_depend_on_the_size_of_the_batches(monkeypatch):
    momenta = np.random.default_rng(2).normal(size=(12, 3)) * 3e-3
    whole = outcomes(momenta)
    monkeypatch.setattr(campaign, "_BATCH", 5)
    np.testing.assert_array_equal(outcomes(momenta), whole)
    assert set(whole.outcome) == {HARMLESS, EXIT}


@pytest.mark.parametrize("law", ["paper", "rate_loop"])
def test_a_fate_does_not_depend_on_the_flights_in_the_other_lanes(law):
    """These end at different steps, and one of them in NaN."""
    momenta = [[0, 3, 0], [0, 0, 0], [1e300, 1e300, 0], [0, 0.3, 0], [0.01, 0, 0], [0, 0, 1e5], [0, 0, 0.05]]
    (batch,) = impacts(momenta, {"thrusters.law": law})
    together, verdict = np.array(simulate(batch)), batch.settings.verdict
    assert set(together[0]) == {HARMLESS, EXIT, DIVERGENCE}
    for row in range(len(momenta)):
        alone = np.array(campaign.follow(batch, [row], verdict.lost_angle, verdict.recovery_limit))
        np.testing.assert_array_equal(alone[:, row], together[:, row])


def test_spins_that_are_all_too_fast_to_follow_never_return():
    (batch,) = impacts([[1e5, 0, 0], [0, 1e5, 0]])
    assert never_return(batch).all()


def test_a_divergence_returns_if_the_thrusters_have_time_to_stop_it():
    """Full thrust takes 1000 s to remove 1.5 N m s, and 10,000 s for 15."""
    momenta, changes = (
        [[0, 1.5, 0], [0, 15, 0], [1e5, 0, 0]],
        {"verdict.return_limit": 9000, "magnetorquers.limit": 0},
    )
    assert np.all(outcomes(momenta).outcome == DIVERGENCE)
    (batch,) = impacts(momenta, changes | {"verdict.recovery_limit": 9000, "thrusters.law": "rate_loop"})
    assert list(never_return(batch)) == [False, True, True]


def test_thinning_keeps_the_weight():
    kept, weight = thinned(np.arange(9.0), 3)
    assert (list(kept), list(weight)) == ([1, 4, 7], [3, 12, 21])
    assert len(thinned(np.empty(0), 3)[0]) == 0


def test_the_critical_momentum_of_a_divergence_is_what_full_thrust_stops_within_the_lost_angle():
    changes = {"critical_trials": 2, "magnetorquers.limit": 0, "verdict.lost_angle": 0.02}
    found = critical_momenta(*flight(changes, "lqr"), DIVERGENCE)
    braked = np.sqrt(2 * np.array([117.4, 586.29, 654.5]) * 1.5e-3 * 0.02)
    np.testing.assert_allclose(found, np.transpose([braked, braked]), rtol=0.06)


def test_the_critical_momentum_of_an_exit_parts_harmless_impacts_from_exits():
    flown = flight({"critical_trials": 1})
    found = np.diag(critical_momenta(*flown, EXIT)[:, 0])
    for factor, outcome in ((0.7, HARMLESS), (1.4, EXIT)):
        (batch,) = batches(*flown, np.full(3, 1500.0), factor * found)
        assert np.all(simulate(batch).outcome == outcome)
