"""The scan for a lost link, the guidance that drifts, and the stored runs that are stale."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

import dragfree
from dragfree import InputError, Scenario
from dragfree.control.recovery.reference import make_reference, propagate, start_model
from dragfree.spacecraft.signals import MODE, SIGNALS, STATUS, TARGET_RATE
from dragfree.stages import stage
from dragfree.stages.memory import simulate

SHORT = {"duration": 1500, "dynamics.rate": 16, "dynamics.warmup": 400, "impacts.0.time": 200}
UNAIDED = SHORT | {"recovery.strategy": "none", "impacts.0.enhancement": 0.2}


def test_a_lost_link_stays_lost_for_the_scan_and_the_run_goes_on(tmp_path):
    scenario = Scenario.load("recovery", UNAIDED | {"recovery.reacquisition": 600})
    scanned, direct = (
        simulate(s, "tdi") for s in (scenario, scenario.replace({"recovery.reacquisition": 0}))
    )
    gaps = [run["tdi"].time.values[~run["tdi"].valid.values] for run in (scanned, direct)]
    assert gaps[0][[0, -1]] == pytest.approx(gaps[1][[0, -1]] + [0, 600], abs=0.3)
    assert np.diff(gaps[0]).max() == 0.25 and scanned["tdi"].valid[-1]
    assert np.array_equal(scanned["dynamics"].sc_attitude, direct["dynamics"].sc_attitude)
    with dragfree.run(
        scenario.replace({"execution.chunk": 400}), tmp_path, until="dynamics", workers=1
    ) as run:
        assert np.array_equal(run.dynamics.pointing_lost, scanned["dynamics"].pointing_lost)


def test_by_default_the_scan_takes_hours_and_a_strategy_needs_none():
    for strategy, still_lost in (("none", True), (2, False)):
        data = simulate(Scenario.load("recovery", UNAIDED | {"recovery.strategy": strategy}), "dynamics")
        assert bool(data["dynamics"].pointing_lost[-1].any()) == still_lost


def test_the_drift_is_that_of_quaternion_propagation():
    scenario, signals = Scenario(recovery={"guidance_error": [1e-9, 0, -2e-9]}), np.zeros(SIGNALS)
    reference, omega = make_reference(scenario), np.array([0.0, 1.7e-7, -1.1e-7])
    reference.dt, signals[STATUS + MODE] = 100.0, 3
    signals[TARGET_RATE : TARGET_RATE + 3] = omega
    start_model(reference, omega, np.array([-3e-14, 0, 0]))
    target = onboard = Rotation.identity()
    for time in 100.0 * np.arange(2000):
        propagate(reference, signals, time)
        turn = 1.9924e-7 * time
        model = np.array([-1.7266e-7 * np.sin(turn) + 1e-9, 1.7266e-7 * np.cos(turn), -9.9687e-8 - 2e-9])
        target, onboard = (
            target * Rotation.from_rotvec(100 * omega),
            onboard * Rotation.from_rotvec(100 * model),
        )
    assert reference.drift == pytest.approx((target.inv() * onboard).as_rotvec(), abs=1e-6)
    signals[STATUS + MODE] = 0
    propagate(reference, signals, 0.0)
    assert not reference.drift.any()


def test_a_spacecraft_on_its_star_tracker_follows_the_propagated_guidance():
    changes = SHORT | {"recovery.strategy": 1, "noise.sources": [], "impacts.0.enhancement": 2}
    exact, drifting = (
        simulate(Scenario.load("recovery", changes | {"recovery.guidance": name}), "dynamics")
        for name in ("exact", "propagated")
    )
    omega = exact["frames"].angular_velocity.values[0, 0]
    excess = np.r_[omega[:2] * (1.7266e-7 / np.hypot(*omega[:2]) - 1), -9.9687e-8 - omega[2]]
    attitudes = [
        run["dynamics"].sc_attitude.sel(spacecraft=1, time=slice(500, 600)) for run in (exact, drifting)
    ]
    shift = (attitudes[1] - attitudes[0]).mean("time").values
    assert shift[[0, 2]] == pytest.approx(350 * excess[[0, 2]], rel=0.3)
    xr.testing.assert_equal(
        *(run["dynamics"].sc_attitude.sel(time=slice(0, 190)) for run in (exact, drifting))
    )


def test_the_model_of_lisa_is_refused_on_other_orbits():
    with pytest.raises(InputError, match=r"recovery\.guidance"):
        start_model(make_reference(Scenario()), np.array([0, 0, 2e-5]), np.zeros(3))


@pytest.mark.parametrize(
    ("preset", "changes", "expected"),
    [
        ("science", {}, False),
        ("science", {"noise.dws": 1e-6}, True),
        ("science", {"guidance": [{"coordinate": "H", "amplitude": 1e-6, "frequency": 0.01}]}, True),
        ("science", {"disturbances": [{"coordinate": "H", "amplitude": 1e-6, "frequency": 0.01}]}, True),
        ("meteoroid", {}, True),
        ("recovery", {}, False),
        ("recovery", {"recovery.strategy": "fast"}, False),
        ("recovery", {"recovery.strategy": "fast", "couplings.stiffness": 1}, True),
        ("recovery", {"recovery.strategy": "none"}, True),
        ("recovery", {"recovery.strategy": "none", "dynamics.limits": False}, False),
    ],
)
def test_only_the_first_release_has_stale_runs_for_a_lost_link(preset, changes, expected):
    scenario = Scenario.load(preset, changes)
    assert stage("dynamics").may_be_wrong_in_first_release(scenario) == expected
    assert stage("dynamics").revision(scenario) == 1
