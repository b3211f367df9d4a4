"""The two formation studies, from the command line."""

import numpy as np
import pytest
import xarray as xr

from dragfree.studies import framework


@pytest.fixture
def study(cli, tmp_path, monkeypatch):
    """Run a study. Its figures are built, but drawing them is most of a short study's time."""
    monkeypatch.setattr(framework, "png", lambda figure: b"")

    def run(name, *changes):
        sets = [word for change in changes for word in ("--set", change)]
        return cli("study", f"formation-{name}", "-o", tmp_path / "out", "--workers", 1, *sets)

    return run


def test_the_attitude_study_flies_every_case(study, tmp_path):
    outcome = study("attitude", "duration=5000", "cases.impact_time=2000", "gain_search=false")
    assert outcome.status == 0 and "firings" in outcome.out
    assert len(list((tmp_path / "out").glob("*.png"))) == 9
    result = xr.load_dataset(tmp_path / "out" / "study.nc")
    np.testing.assert_allclose(np.degrees(result.attitude.sel(case="magnetic", time=0)), 1, rtol=1e-6)
    assert not result.thrust.sel(case=["magnetic", "weak_impact"]).any()
    assert result.science_mode.sel(case="thrusters").all()
    struck = result.science_mode.sel(case="strong_impact")
    assert struck.sel(time=slice(2000)).all() and struck.sel(time=slice(3000, None)).all()
    assert not struck.all("time").any()
    effect = result.angular_velocity.sel(case="weak_impact") - result.angular_velocity.sel(case="magnetic")
    assert not effect.sel(time=slice(2000)).any()
    kick = np.array([-1.8016e-4 / 117.4, 1.6135e-4 / 586.29, 0.8253e-4 / 654.5])
    np.testing.assert_allclose(effect.sel(time=2001), [kick, kick], rtol=0.03)
    yaw = result.thrust.sel(case="thrusters", controller="lqr", axis="z").values
    starts = sum(now != 0 and now * before <= 0 for before, now in zip([0, *yaw], yaw))
    assert result.firings.sel(case="thrusters", controller="lqr", axis="z") == starts > 0


def test_the_debris_study_counts_what_it_classes(study, tmp_path):
    outcome = study("debris", "impacts=600", "duration=12000", "other_speeds=[0, 1e3]")
    assert outcome.status == 0 and "1428" in outcome.out
    result = xr.load_dataset(tmp_path / "out" / "study.nc")
    assert result.exits.dims == result.divergences.dims == ("controller",)
    np.testing.assert_allclose(result.exits, (result.weight * (result.outcome > 0)).sum("impact"))
    np.testing.assert_allclose(result.divergences, (result.weight * (result.outcome == 2)).sum("impact"))
    assert np.all((result.exits > np.divide([31, 38], 3)) & (result.exits < np.multiply([31, 38], 3)))
    assert np.all(result.exits_by_speed.sel(speed=0) == 0) and np.all(result.exits_by_speed.diff("speed") > 0)
    np.testing.assert_allclose(result.divergence_probability[:, -1], 1 - np.exp(-result.divergences))
    assert abs(result.sizes["arrival"] - 1428) < 4 * np.sqrt(1428)
    assert np.mean(result.diameter[result.arrival_impact] < 1e-3) > 0.99


def test_a_flux_table_sets_the_number_of_impacts(study, tmp_path):
    (tmp_path / "flux.csv").write_text("diameter;flux\n1e-5;2,5\n2e-5;0,5\n")
    small = ("impacts=10", "duration=100", "other_speeds=[]")
    assert study("debris", f"debris.flux={tmp_path / 'flux.csv'}", "years=2", *small).status == 0
    result = xr.load_dataset(tmp_path / "out" / "study.nc")
    assert result.expected_impacts == pytest.approx(2.5 * 3 * 2)
    assert not result.exits.any() and not result.exits_range.any()


def test_pointing_must_hold_for_as_long_as_an_impact_is_followed(study):
    assert study("debris", "duration=10", "thrusters.limit=1e-9").refused("with no impact")


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("attitude", "duration=3600", "cases.impact_time"),
        ("attitude", "cases.strong_impact=[100, 0, 0]", "cases.strong_impact"),
        ("attitude", "satellite.inertia=[100, 100, 500]", "no rigid body"),
        ("attitude", "satellite.inertia_error=[[1, 1, 0], [0, 1, 0], [0, 0, 1]]", "symmetric"),
        ("attitude", "orbit.eccentricity=0.09", "perigee"),
        ("attitude", "orbit.inclination=89", "orbit.inclination"),
        ("attitude", "rate=100", "steps"),
        ("attitude", "thrusters.dead_band=[0, 0, 0]", "thrusters.dead_band"),
        ("debris", "impacts=0", "impacts"),
        ("debris", "other_speeds=[-1]", "other_speeds"),
        ("debris", "debris.flux=missing.csv", "no such file"),
        ("debris", "verdict.lost_angle=1e-3", "verdict.lost_angle"),
        ("debris", "thrusters.dead_band=[0.01, 0.01, 0.01]", "with no impact"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(study, tmp_path, name, change, words):
    assert study(name, change).refused(words)
    assert not (tmp_path / "out").exists()
