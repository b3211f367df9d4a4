"""Unstable settings are refused, and stable ones are not."""

import numpy as np
import pytest

import dragfree
from dragfree import InputError, Scenario
from dragfree.control.checks import check_loops
from dragfree.control.launch import Lane, launch
from dragfree.ground.tilt.fit import reading_noise_correlation
from dragfree.spacecraft.flight import FlightError

# Each loop is stable alone, but roll and pitch drive each other.
TWISTED = np.zeros((6, 6))
TWISTED[3, 4] = TWISTED[4, 3] = 1e-4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"control.drag_free": 2.0}, "control.drag_free: the x[12] loop"),
        ({"control.drag_free_z": 3.0}, "control.drag_free_z: the z1 loop"),
        ({"control.attitude": 2.0}, "control.attitude: the (Theta|H|Phi) loop"),
        ({"hardware.mosa_lag": 100.0}, "control.pointing: the phi_m loop.*lags"),
        (
            {"couplings.stiffness": 30.0, "couplings.crosstalk": 1e-3},
            "suspension.*given couplings.stiffness$",
        ),
        ({"couplings.stiffness": TWISTED}, "control.suspension: the (theta|eta)[12] loop"),
        ({"couplings.crosstalk": [TWISTED * 2e4, 0 * TWISTED]}, "(theta|eta)[12] loop.*couplings.crosstalk"),
        ({"couplings.stiffness": 1e99}, "overflows.*couplings.stiffness"),
    ],
)
def test_an_unstable_loop_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        check_loops(Scenario().replace(changes))


@pytest.mark.parametrize(
    "changes",
    [
        {"control": dict.fromkeys(Scenario().control.model_dump(), 1e-5), "dynamics.rate": 1000},
        {"dynamics.rate": 4, "dynamics.solver": "euler"},
        {"hardware": {"thruster_lag": 0.0, "electrode_lag": 0.0, "mosa_lag": 0.0}},
        {"spacecraft": {"mass": 50.0, "inertia": [5.0, 6.0, 8.0], "mosa_inertia": 0.1}},
        {"control.drag_free": 100.0, "dynamics.solver": "none"},
    ],
)
def test_odd_but_stable_settings_pass(changes):
    assert check_loops(Scenario().replace(changes)) is None


@pytest.mark.parametrize("solver", ["rk4", "euler"])
def test_the_refusal_begins_where_a_flight_diverges(solver):
    def with_crossover(crossover):
        return Scenario(dynamics={"solver": solver, "limits": False}, control={"drag_free": crossover})

    def fly(scenario):
        launch([Lane(scenario)]).fly(30000)

    stable, refused = 0.2, 2.0
    while refused - stable > 0.02:
        middle = (stable + refused) / 2
        try:
            check_loops(with_crossover(middle))
            stable = middle
        except InputError:
            refused = middle
    fly(with_crossover(0.99 * stable))
    with pytest.raises(FlightError):
        fly(with_crossover(1.01 * refused))


def test_the_command_refuses_before_it_writes(cli, tmp_path):
    for command in (["run"], ["study", "noise-budget"], ["study", "injections"]):
        assert cli(*command, "-o", tmp_path / "out", "--set", "control.pointing=3").refused(
            "phi_m", "unstable"
        )
        assert not (tmp_path / "out").exists()


IMPACT = {"time": 100.0, "momentum": [1e-5, 0, 0], "point": [0, 0, 1]}
MODELS = {
    "margins": lambda scenario: dragfree.margins(scenario, spacecraft=2),
    "sensitivity": lambda scenario: dragfree.sensitivity(scenario, 1e-3),
    "noise_covariance": lambda scenario: dragfree.noise_covariance(scenario, 1e-3),
    "impact_template": lambda scenario: dragfree.impact_template(scenario, IMPACT),
    "template_snr": lambda scenario: dragfree.template_snr(
        scenario, dragfree.impact_template(Scenario(), IMPACT)
    ),
    "the fit of tilts": lambda scenario: reading_noise_correlation(scenario, np.full(3, -1)),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("part", ["", "overrides.sc2."])
def test_every_model_of_the_loop_refuses_what_a_run_refuses(name, part):
    scenario = Scenario.load("mission", {f"{part}hardware.thruster_delay": 1.5})
    named = r"spacecraft 2 \(overrides.sc2\): " if part else ""
    with pytest.raises(InputError, match=rf"^{named}control\..* unstable .*thruster_delay of 1.5 s$"):
        MODELS[name](scenario)
