"""The studies of recovery, at a small size."""

import numpy as np
import pytest
import xarray as xr

from dragfree.spacecraft.thrusters import make_thrusters
from dragfree.studies import recovery_monte_carlo, recovery_stress


def study(cli, folder, name, *changes):
    options = [part for change in ("rate=16", *changes) for part in ("--set", change)]
    return cli("study", f"recovery-{name}", "-o", folder, "--workers", 1, *options)


def test_the_monte_carlo_prints_beside_the_paper(cli, tmp_path):
    outcome = study(cli, tmp_path, "monte-carlo", "runs=2")
    assert outcome.status == 0
    assert "Table 6" in outcome.out
    data = xr.load_dataset(tmp_path / "study.nc")
    assert data.strategy.values.tolist() == ["1", "2", "3", "fast"]
    assert data.recovered.dims == data.sc_recovery_time.dims == ("strategy", "run")
    assert data.recovered.all()
    assert (data.sc_recovery_time <= data.tm_recovery_time).all()
    assert (data.tm_recovery_time < data.science_time).all()


def test_failed_runs_are_counted_and_explained(cli, tmp_path):
    outcome = study(cli, tmp_path, "monte-carlo", "runs=1", "strategies=[1]", "recovery.time_limit=5")
    assert "0 of 1 runs recovered" in outcome.out
    assert "1 in which the recovery gave up" in outcome.out


def test_the_draws_fill_the_ranges_of_table_5():
    nominal = recovery_monte_carlo.Settings().scenario(2)
    plants, impulses, _ = zip(*(recovery_monte_carlo.draw(nominal, run) for run in range(40)))
    assert [1 / plant.inverse_mass for plant in plants] == pytest.approx([1500, 1360] * 20)
    inertia = np.array([plant.inertia for plant in plants])
    assert inertia.min(axis=0) == pytest.approx(np.diag([791, 764, 966]) - 13, abs=5)
    assert np.ptp([plant.tm_inertia[0, 1] for plant in plants]) == pytest.approx(6e-5, rel=0.15)
    stiffness = np.abs([plant.load_gradient[0, 0] * plant.inverse_tm_mass for plant in plants]).max(axis=0)
    assert stiffness == pytest.approx(np.repeat([3e-6, 3e-9], 3), rel=0.15)
    assert (abs(np.abs(impulses)[:, :3] - 2.5e-3) <= 1.5e-3).all()


def test_the_cases_are_those_of_table_7():
    torques = [
        [abs(recovery_stress.unit_impulse([1, 2, 3], axis, case)[3:]).tolist() for case in (2, 3)]
        for axis in range(3)
    ]
    assert torques == [[[0, 3, 0], [0, 0, 2]], [[3, 0, 0], [0, 0, 1]], [[2, 0, 0], [0, 1, 0]]]


def test_the_limit_of_fast_is_the_stopping_distance(cli, tmp_path):
    outcome = study(cli, tmp_path, "stress", "strategies=[fast]", "step=0.03", "largest=0.09")
    assert outcome.status == 0
    limit = xr.load_dataset(tmp_path / "study.nc").momentum_limit.sel(strategy="fast", direction="z", case=1)
    settings = recovery_stress.Settings()
    thrust = 1 / make_thrusters(settings.hardware).inverse_authority[2]
    assert (abs(limit + 0.015 - np.sqrt(2 * 1500 * thrust * 2e-3)) < 0.015).all()


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("monte-carlo", "runs=0"),
        ("monte-carlo", "strategies=[none]"),
        ("stress", "largest=1e-4"),
        ("stress", "recovery.end_position=1e-5"),
    ],
)
def test_refusals_come_before_any_writing(cli, tmp_path, name, change):
    assert study(cli, tmp_path / "out", name, change).refused(change.partition("=")[0])
    assert not (tmp_path / "out").exists()
