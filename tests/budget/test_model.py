"""The budget against closed forms and against simulated spectra."""

import numpy as np
import pytest
from scipy.constants import c

from dragfree import Scenario
from dragfree.budget.conditions import Conditions, principal_rows
from dragfree.budget.model import NOISES, model_psd, signal_shares, tdi_shares
from dragfree.budget.sampling import sampled
from dragfree.control.linear_loop import BUILT_IN_SIDE, linear_model
from dragfree.numerics.filters import anti_alias_gain
from dragfree.stages.memory import compute_stages
from dragfree.stages.spectra import geometry
from dragfree.studies.budget.comparison import band_ratios, widened
from dragfree.tdi.welch import Welch

ARM = 2.5e9 / c
EQUAL = np.full(6, ARM)
FREQUENCY = np.geomspace(1e-4, 0.3, 60)
BANDS = np.array([5e-3, 2e-2, 5e-2, 0.1, 0.3])


def share(shares, noise):
    return shares[..., list(NOISES).index(noise)]


@pytest.mark.parametrize(("solver", "tolerance"), [("none", 1e-8), ("rk4", 2e-3)])
def test_the_equal_arm_floor(solver, tolerance):
    f, x = FREQUENCY, 2 * np.pi * FREQUENCY * ARM
    path = (2 * np.pi * f / c) ** 2 * (1 + (2e-3 / f) ** 4)
    path *= np.sinc(2 * f / 16) ** 2  # the simulation takes a central difference at 16 Hz
    isi, tmi, rfi, backlink = (level**2 * path for level in (6.35e-12, 1.42e-12, 3.32e-12, 3e-12))
    mass = (2.4e-15 / (2 * np.pi * f * c)) ** 2 * (1 + (4e-4 / f) ** 2) * (1 + (f / 8e-3) ** 4)
    link = 4 * isi + 4 * rfi + (3 + np.cos(2 * x)) * (4 * mass + tmi) + (1 - np.cos(2 * x)) * backlink
    for generation, factor in ((1, 4 * np.sin(x) ** 2), (2, 16 * (np.sin(x) * np.sin(2 * x)) ** 2)):
        scenario = Scenario(dynamics={"solver": solver}, tdi={"generation": generation})
        np.testing.assert_allclose(model_psd(scenario, f, EQUAL)[:, 0], factor * link, rtol=tolerance)


@pytest.mark.parametrize("days", [60, 365.25])
def test_a_long_runs_model_is_the_mean_over_its_changing_arms(days):
    scenario = Scenario(duration=days * 86400, dynamics={"solver": "none"})
    results = compute_stages(scenario, "frames")
    f, delays = np.geomspace(1e-4, 0.02, 12), results["orbits"].read("light_travel_time")
    moments = [model_psd(scenario, f, part.mean(axis=0)) for part in np.array_split(delays, 50)]
    np.testing.assert_allclose(
        model_psd(scenario, f, *geometry(results)), np.mean(moments, axis=0), rtol=0.01
    )
    assert model_psd(scenario, f, delays.mean(axis=0))[0, 5] < 0.95 * np.mean(moments, axis=0)[0, 5]


def test_thrust_cancels_only_with_the_tmi():
    with_tmi, without = (
        share(tdi_shares(Scenario(tdi={"use_tmi": use}), FREQUENCY, EQUAL), "thrust")[:, 0]
        for use in (True, False)
    )
    assert np.all(with_tmi[FREQUENCY > 3e-3] < 1e-4 * without[FREQUENCY > 3e-3])


def test_a_source_that_is_off_takes_only_its_own_share():
    f, rates = FREQUENCY[::12], Conditions(delay_rates=1e-8 * np.arange(6.0)[None])
    scenario = Scenario(tdi={"generation": 1, "use_tmi": False})
    for use_tmi in (True, False):
        everything = tdi_shares(scenario.replace({"tdi.use_tmi": use_tmi}), f, EQUAL, rates)
        assert share(everything, "tmi").any() == use_tmi
    for sources in ([], ["laser", "sensing"], ["readout", "solar", "actuation"]):
        some = tdi_shares(scenario.replace({"noise.sources": sources}), f, EQUAL, rates)
        np.testing.assert_allclose(some, everything * np.isin(list(NOISES.values()), sources), rtol=1e-9)


def test_the_laser_residual_of_the_first_generation():
    """The two beams of X1 differ in delay by 4 L times the difference of the arms' rates."""
    scenario = Scenario(dynamics={"solver": "none"}, noise={"sources": ["laser"]}, tdi={"generation": 1})
    unequal, rates = ARM * np.array([1, 1.01, 0.99, 0.99, 1.01, 1]), 1e-8 * np.array([3, 5, -1, -1, 5, 3])
    assert not model_psd(scenario, FREQUENCY, unequal).any()
    expected = (30 / 2.816e14 * 2 * np.pi * FREQUENCY * 4 * ARM * 4e-8) ** 2
    flexing = Conditions(delay_rates=rates[None])
    np.testing.assert_allclose(model_psd(scenario, FREQUENCY, EQUAL, flexing)[:, 0], expected, rtol=1e-4)
    assert np.all(
        model_psd(scenario.replace({"tdi.generation": 2}), FREQUENCY, EQUAL, flexing)[:, 0] < 1e-8 * expected
    )


def test_far_below_the_crossover_a_loop_copies_its_sensor_and_cancels_the_thrust_noise():
    x1, theta, command = signal_shares(Scenario(), np.array([1e-4]), ["x1", "Theta", "command_Z"])[0]
    assert share(x1, "ifo") == pytest.approx(1e-12**2, rel=1e-3, abs=0)
    assert share(theta, "dws") == pytest.approx(2 * 2e-10**2, rel=1e-3, abs=0)
    assert share(command, "thrust") == pytest.approx(3.6e-7**2, rel=1e-3, abs=0)


def test_a_sharp_resonance_survives_the_interpolation():
    scenario, f = Scenario(control={"drag_free": 1.6}), np.linspace(1.0, 1.5, 150)
    response = linear_model(scenario).closed_loop.select(["sensing_x1", "sensing_x2"], "x1").response(f)[:, 0]
    expected = np.sum(np.abs(1e-12 * response) ** 2, axis=1) * anti_alias_gain(f) ** 2
    assert np.abs(response).max() > 30
    shares = signal_shares(scenario, np.append(1e-3, f), ["x1"])[1:, 0]
    np.testing.assert_allclose(share(shares, "ifo"), expected, rtol=1e-3)


def test_sampling_keeps_its_accuracy_in_the_nulls():
    evaluated = []

    def spectrum(f):
        evaluated.append(len(f))
        return np.column_stack([np.sin(52 * f) ** 4 * f**2, np.sin(104 * f) ** 2 / f**3])

    f = np.random.default_rng(1).uniform(1e-4, 1, 50000)
    values = sampled(spectrum, f, 4e-4)
    assert sum(evaluated) < len(f) / 8
    np.testing.assert_allclose(values, spectrum(f), rtol=2e-4)


def test_principal_rows_keep_the_mean_square():
    samples = np.random.default_rng(2).standard_normal((50, 2)) @ np.arange(12.0).reshape(2, 6) + 1
    rows = principal_rows(samples)
    assert len(rows) == 2
    np.testing.assert_allclose(rows.T @ rows, samples.T @ samples / 50)


@pytest.mark.parametrize("model", ["keplerian", "equal-arm"])
def test_the_built_in_orbits_have_the_default_handedness_and_sunlight(model):
    scenario = Scenario(orbits={"model": model})
    results = compute_stages(scenario, "frames")
    _, conditions = geometry(results)
    assert conditions.side == BUILT_IN_SIDE
    np.testing.assert_allclose(conditions.sun[..., 2], Conditions().sun[0, 0, 2], rtol=0.02)


LOOP_SOURCES = ["thrust", "sensing", "actuation"]


@pytest.mark.parametrize(
    "changes",
    [
        {"noise.sources": ["laser"], "tdi.generation": 1, "dynamics.solver": "none", "start": 4e6},
        {"noise.sources": ["test_mass"], "dynamics.solver": "none"},
        {"noise.sources": ["solar"], "tdi.use_tmi": False},
        {"noise.sources": LOOP_SOURCES, "couplings.ttl": 1e-3 * np.random.default_rng(5).standard_normal(24)},
        {
            "noise.sources": LOOP_SOURCES,
            "couplings": {"stiffness": 2.0, "crosstalk": 0.02, "self_gravity": 5.0},
        },
    ],
    ids=["laser", "free-masses", "sunlight", "tilt-to-length", "stiffness"],
)
def test_simulated_tdi_follows_the_budget(changes):
    scenario = Scenario(duration=6000, dynamics={"warmup": 2000}, output={"diagnostics": []}).replace(changes)
    results = compute_stages(scenario)
    welch, spectra = Welch.for_run(scenario.duration), results["spectra"]
    model = model_psd(scenario, widened(welch), *geometry(results))
    ratio, error = band_ratios(welch, 24000, spectra.read("psd"), model, BANDS)
    assert np.all(np.abs(ratio - 1) < 4 * error) and error[-1].max() < 0.08
    np.testing.assert_allclose(spectra.read("model_psd"), model[9:-9], rtol=1e-3)
