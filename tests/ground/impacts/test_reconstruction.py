"""Impacts found in telemetry, against those that were injected."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import fft

import dragfree
from dragfree.events.catalogue import read_catalogue
from dragfree.ground.impacts.balance import SENSORS, WINDOW, Balance, OperatingPoint, Vehicle
from dragfree.ground.impacts.reconstruction import impacts_tables, line_of_impact, reconstruct
from dragfree.pipeline.folder.claims import claim
from dragfree.scenario.presets import STRONGEST_IMPACT, WEAK_IMPACT

POINT = np.array([0.8, -1.1, 0.5])


def weak(time, spacecraft=1, factor=1.0):
    return {"time": time, "spacecraft": spacecraft, **WEAK_IMPACT, "enhancement": factor}


IMPACTS = [
    weak(0.0),
    {"time": 250.31, "spacecraft": 2, "momentum": [2e-4, 1e-4, -3e-4], "point": POINT},
    {"time": 500.02, "spacecraft": 3, **STRONGEST_IMPACT, "enhancement": 0.3},
    weak(700.0),
    weak(702.0, factor=0.2),
    {"time": 900.77, "spacecraft": 2, "momentum": [0.0, 0.0, -1e-5]},
    *(weak(1100.0 + 97.013 * i, 1 + i % 3, 0.05 * 1.25**i) for i in range(20)),
    weak(3711.995, 2),  # where two blocks meet
    weak(3880.0, factor=4.0),  # with the next at the edge of its window
    weak(3999.98),
]


def fly(folder, **settings):
    scenario = dragfree.Scenario(**{"duration": 400, **settings}).replace({"dynamics.warmup": 400})
    return dragfree.run(scenario, folder, until="dynamics", workers=1).folder


def found_in(folder, **options):
    with reconstruct(folder, **{"workers": 1, **options}) as run:
        return run.impacts.load()


def misses(folder, found):
    """For time, momentum and angular momentum: the errors, and those over their uncertainties."""
    with dragfree.open_run(folder) as run:
        np.testing.assert_array_equal(found.spacecraft, run.dynamics.impact_spacecraft)
        for name in ("time", "momentum", "angular_momentum"):
            miss = found[name].values - run.dynamics[f"impact_{name}"].values
            yield miss, miss / found[f"{name}_error"].values


@pytest.fixture(scope="module")
def struck(tmp_path_factory):
    folder = fly(
        tmp_path_factory.mktemp("struck"),
        recovery={"reacquisition": 0},  # or every later impact on spacecraft 3 would fall in the scan
        duration=4000,
        impacts=IMPACTS,
        couplings={"crosstalk": 1e-3, "stiffness": 1.0, "ttl": 2.3e-3},
        guidance=[{"coordinate": "Theta", "amplitude": 2e-7, "frequency": 0.04}],
    )
    return folder, found_in(folder)


@pytest.fixture(autouse=True)
def no_further_figures(monkeypatch):
    monkeypatch.setattr("dragfree.ground.impacts.reconstruction._draw", lambda *_: b"")


def test_every_impact_is_found_once_with_honest_errors(struck):
    for _, pulls in misses(*struck):
        assert 0.7 < np.sqrt(np.mean(pulls**2)) < 1.4
        assert np.abs(pulls).max() < 4.5


def test_those_above_1e_4_are_right_to_3_percent_and_a_quarter_second(struck):
    (time, _), (momentum, _), _ = misses(*struck)
    size = np.linalg.norm(struck[1].momentum, axis=1)
    assert np.abs(time[size > 1e-4]).max() < 0.25
    assert (np.linalg.norm(momentum, axis=1) / size)[size > 1e-4].max() < 0.03


def test_only_the_impact_that_broke_a_link_is_flagged(struck):
    assert np.flatnonzero(struck[1].link_lost).tolist() == [2]
    assert np.flatnonzero(struck[1].sensors).tolist() == [2]


def test_the_line_of_impact_passes_through_the_point_struck(struck):
    impact = struck[1].isel(impact=1)
    assert np.linalg.norm(np.cross(POINT - impact.point.values, impact.direction.values)) < 0.01
    assert impact.direction.values @ [2, 1, -3] == pytest.approx(14**0.5, rel=1e-4)


def test_the_errors_of_the_line_match_a_monte_carlo():
    random = np.random.default_rng(1)
    wrench, mixing = random.normal(size=6), 1e-3 * random.normal(size=(6, 6))
    quoted = line_of_impact(wrench[None], (mixing @ mixing.T)[None])
    drawn = line_of_impact(wrench + random.normal(size=(4000, 6)) @ mixing.T, np.zeros((4000, 6, 6)))
    for name in ("direction", "point"):
        np.testing.assert_allclose(drawn[name].std(axis=0), quoted[f"{name}_error"][0], rtol=0.05)


def test_the_result_needs_no_truth_and_no_particular_workers(struck, blinded):
    xr.testing.assert_equal(found_in(blinded(struck[0]), workers=2), struck[1])


def test_the_files_are_a_catalogue_a_figure_and_a_dataset_with_its_sources(struck):
    folder, found = struck
    catalogue = read_catalogue(folder / "impacts.csv")
    for name, values in catalogue._asdict().items():
        np.testing.assert_array_equal(values, found[name])
    assert (folder / "impacts.png").read_bytes().startswith(b"\x89PNG")
    with dragfree.open_run(folder) as run:
        assert json.loads(found.made_from)["stages"]["dynamics"] == run.dynamics.fingerprint
    assert len(impacts_tables(found)[0].rows) == 20


@pytest.mark.parametrize(
    "settings",
    [
        {"dynamics": {"rate": 32, "hold": "first"}, "hardware": {"thruster_lag": 0.2}},
        {"hardware": {"thruster_delay": 0.27}},
        {"meteoroids": {"pulse": 3.0}, "spacecraft": {"mass": 900.0, "housing_offset": [0.1, 0.0, 0.02]}},
    ],
)
def test_without_noise_the_model_is_exact(tmp_path, settings):
    folder = fly(tmp_path, impacts=[weak(100.04)], noise={"sources": ["solar"], "solar": 0.0}, **settings)
    (_, time_pull), (momentum, _), (turning, _) = misses(folder, found_in(folder))
    assert abs(time_pull) < 0.1  # where the iteration stops
    assert np.abs([momentum, turning]).max() < 1e-8


def test_a_lasting_force_is_no_impact_and_an_empty_catalogue_can_be_read(tmp_path, cli):
    push = {"coordinate": "X", "amplitude": 1e-5, "frequency": 0.02, "start": 500, "stop": 800, "ramp": 100}
    outcome = cli("reconstruct", fly(tmp_path, duration=1500, disturbances=[push]))
    assert outcome.status == 0
    assert "Impacts found: 0" in outcome.out
    assert len(read_catalogue(tmp_path / "impacts.csv").time) == 0


def test_time_with_a_test_mass_out_of_range_is_reported_and_gives_no_false_alarm(tmp_path, cli):
    folder = fly(tmp_path, duration=800, impacts=[{"time": 100.0, **STRONGEST_IMPACT}])
    assert "hardware.grs_range" in cli("reconstruct", folder).err
    with dragfree.open_run(folder) as run:
        assert run.impacts.blind_time > 100
        np.testing.assert_allclose(run.impacts.momentum, [STRONGEST_IMPACT["momentum"]], atol=1e-5)


def test_the_rate_of_false_alarms_is_that_of_noise_with_the_same_spectra():
    balance = Balance(Vehicle(dragfree.Scenario()), OperatingPoint(1, 0.0, np.zeros(6)), SENSORS[0])
    random, repeats = np.random.default_rng(2), 100
    white = fft.rfft(random.normal(size=(repeats, 6, WINDOW)))
    outputs = fft.irfft(white * np.sqrt(2 * balance.density), 4 * WINDOW) * 4
    above = np.sum((outputs / balance.sigma[:, None]) ** 2, axis=1) > 4.0**2
    crossings = np.count_nonzero(above[:, 1:] & ~above[:, :-1])
    assert 0.6 < crossings / (repeats * WINDOW / 4) / balance.crossing_rate(4.0) < 1.05


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"readings", "commands"', '"readings"', ("output.diagnostics", "commands")),
        ("seed = 1", "seed = 2", ("dynamics.nc", "stale")),
    ],
)
def test_missing_or_stale_telemetry_is_refused(struck, copy_of, cli, old, new, words):
    path = copy_of(struck[0]) / "scenario.toml"
    path.write_text(path.read_text().replace(old, new))
    assert cli("reconstruct", path.parent).refused(*words)


def test_other_bad_input_is_refused(struck, copy_of, cli, tmp_path):
    folder = copy_of(struck[0])
    for threshold in ("nan", "3", "-1"):
        assert cli("reconstruct", folder, "--threshold", threshold).refused("threshold")
    assert cli("reconstruct", tmp_path / "none").refused("no such folder")
    assert not (tmp_path / "none").exists()
    with claim(folder, "run"):
        assert cli("reconstruct", folder).refused("another dragfree")
    replay = dragfree.Scenario(meteoroids={"catalogue": folder / "impacts.csv"})
    (folder / "scenario.toml").write_text(replay.to_toml())
    assert cli("reconstruct", folder).refused("impacts.csv", "meteoroids.catalogue")
    (folder / "scenario.toml").write_text('[dynamics]\nsolver = "none"')
    assert cli("reconstruct", folder).refused("dynamics.solver")
