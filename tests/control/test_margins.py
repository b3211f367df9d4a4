"""The margins, against eigenvalues, closed forms and python-control."""

import control
import numpy as np
import pytest

from benchmarks.margins import campaign, disagreements
from dragfree import InputError, Scenario, linear_model, margins


def test_python_control_agrees():
    """python-control closes the other fifteen loops itself, and finds the crossings."""
    open_loop, found = linear_model().open_loop, margins()
    system = control.ss(*open_loop.matrices)
    for loop in (0, 6):
        ours = {key: float(value) for key, value in found.isel(loop=loop).items()}
        cut = control.feedback(system, np.diag(np.arange(16) != loop).astype(float))[loop, loop]
        omega = 2 * np.pi * np.geomspace(ours["crossover"] / 10, 5, 120)
        response = control.frd(cut(np.exp(1j * omega * open_loop.dt)), omega, smooth=True)
        factors, phases, nearest, _, crossovers, _ = control.stability_margins(response, returnall=True)
        assert ours["phase_margin"] == pytest.approx(phases.min(), abs=0.05)
        assert ours["crossover"] == pytest.approx(crossovers[0] / (2 * np.pi), rel=2e-3)
        assert ours["delay_margin"] == pytest.approx(np.radians(phases[0]) / crossovers[0], rel=2e-3)
        gains = [-ours["gain_margin_down"], ours["gain_margin_up"]]
        assert gains == pytest.approx(sorted(20 * np.log10(factors))[:2], abs=0.05)
        assert ours["peak_sensitivity"] == pytest.approx(-20 * np.log10(nearest.min()), abs=0.02)
        disk = [ours[f"disk_{kind}margin"] for kind in ("", "gain_", "phase_")]
        assert disk == pytest.approx(control.disk_margins(cut, omega), rel=2e-3)


@pytest.mark.parametrize("preset", ["science", "meteoroid"])
def test_the_presets_have_the_usual_margins(preset):
    found = margins(Scenario.load(preset))
    assert found.phase_margin.min() >= 35
    assert min(found.gain_margin_up.min(), found.gain_margin_down.min()) >= 6


def test_a_stiffness_sets_the_lower_margin_at_0_hz():
    """With no integrator, the law's steady gain must outweigh the stiffness that pushes the mass away."""
    law = {"num": [6e-3, 7e-6], "den": [20, 1]}
    scenario = Scenario(couplings={"stiffness": np.eye(6) * 4e-6}, control={"laws": {"z2": law}})
    found = margins(scenario)
    assert float(found.gain_margin_down.sel(loop="z2")) == pytest.approx(20 * np.log10(7 / 4), abs=0.02)
    assert list(disagreements(scenario, "z2", found)) == []
    free = margins(scenario.replace({"couplings.stiffness": 0}))
    assert np.isinf(free.gain_margin_down.sel(loop="z2"))


def test_a_pole_near_the_nyquist_frequency_sets_the_upper_margin():
    law = control.c2d(control.tf([0.5, 0.08], [0.4, 1]), 1 / 16, "tustin")
    law *= control.tf([1, 0.5], [1, 0.9999], 1 / 16) * 1.33
    scenario = Scenario(
        hardware={"thruster_delay": 1 / 16}, dynamics={"solver": "euler"}, control={"laws": {"H": law}}
    )
    found = margins(scenario)
    at_nyquist = linear_model(scenario).open_loop.select("demand_H", "H").response(8.0).item()
    assert float(found.gain_margin_up.sel(loop="H")) == pytest.approx(
        -20 * np.log10(-at_nyquist.real), abs=0.01
    )
    assert list(disagreements(scenario, "H", found)) == []


def test_random_loops_become_unstable_at_their_margins():
    assert campaign(2, seed=1)["disagreements"] == 0


def test_each_spacecraft_has_its_own_margins():
    scenario = Scenario(overrides={"sc2": {"hardware": {"thruster_delay": 0.25}}})
    first, second = (float(margins(scenario, spacecraft=n).delay_margin.sel(loop="H")) for n in (1, 2))
    assert first - second == pytest.approx(0.25, abs=1e-3)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [("mission", "must be a Scenario"), (Scenario(dynamics={"solver": "none"}), "no loop is flown")],
)
def test_what_has_no_margins_is_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        margins(scenario)
