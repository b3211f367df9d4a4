"""Pathfinder's flux of meteoroids, and that of MEM 3."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.constants import Julian_year, hour

import dragfree
from dragfree import InputError, Scenario
from dragfree.events.fluxes import flux_above, masses_between
from dragfree.events.hull import Hull
from dragfree.events.mem import read_sky
from dragfree.events.population import draw_population, lisa_hull, rate_above, strike

SAMPLE = Path(__file__).parents[3] / "shared" / "inputs" / "mem_cube_avg.txt"
FACES = np.array([0.6, 0.6, 0.3, 0.3, 0.9, 0.1])
CUBE, ORDER = Hull.box([1, 1, 1]), [0, 1, 2, 4, 3, 5]
NORMALS = CUBE.normals[ORDER]


def write_cube(path, flux, header="+x -x +y -y +z -z"):
    """``flux`` is (speed, face), in bins of 2 km/s."""
    rows = np.column_stack([1 + 2 * np.arange(len(flux)), flux, np.ones((len(flux), 6))])
    np.savetxt(path, rows, header=f"{len(rows)} rows of flux data\n{header}")
    return str(path)


def mem(*files, **more):
    return Scenario(meteoroids={"population": "mem", "mem_files": list(files), "smallest_mass": 1e-9, **more})


def hits_on_cube(settings, count=40_000):
    """The face that each enters, in the order of the file, and its speed."""
    p, h = strike(CUBE, settings, np.random.default_rng(1), np.ones(count))
    nearest, slope = np.cross(p, h) / np.sum(p * p, axis=1, keepdims=True), p @ NORMALS.T
    entry = np.where(slope < 0, (0.5 - nearest @ NORMALS.T) / np.minimum(slope, -1e-30), -np.inf)
    return entry.argmax(axis=1), np.linalg.norm(p, axis=1)


@pytest.mark.parametrize("more", [{}, {"speed": 3e4, "enhancement": 2.0}])
def test_pathfinders_hull_and_exposure_give_its_counts(more):
    """A check of the sampling only: the flux was fitted to these counts."""
    scenario = Scenario(duration=2e8, meteoroids={"population": "pathfinder", **more})
    momenta = np.linalg.norm(draw_population(scenario).momentum, axis=1)
    missions = 3 * 2e8 * lisa_hull(scenario).areas.sum() / (10.64 * 4348 * hour)
    counts = [(momenta > least).sum() / missions for least in (1e-6, 1e-5)]
    assert counts == pytest.approx([41, 41 * 10**-0.69], rel=0.1)
    assert stats.poisson(counts[1]).cdf(12) > 0.025 and stats.poisson(counts[1]).sf(11) > 0.025


@pytest.mark.parametrize("low", [1e-13, 1e-11, 1e-9, 1e-8, 1e-5])
def test_masses_invert_the_flux_across_its_joins(low):
    settings, quantile = Scenario(meteoroids={"population": "pathfinder"}).meteoroids, np.linspace(0, 1, 50)
    flux = flux_above(settings, masses_between(settings, low, 10 * low, quantile))
    np.testing.assert_allclose(flux, np.linspace(*flux_above(settings, [low, 10 * low]), 50), rtol=1e-6)


def test_each_face_has_its_own_rate_and_speeds(tmp_path):
    flux = np.zeros((20, 6))
    flux[5], flux[15] = FACES / 2, FACES[::-1]
    settings = mem(write_cube(tmp_path / "a", flux), write_cube(tmp_path / "b", flux / 4)).meteoroids
    assert Julian_year * rate_above(CUBE, settings, 1e-9) == pytest.approx(1.25 * flux.sum(), rel=1e-6)
    face, speed = hits_on_cube(settings)
    counts = np.histogram2d(speed, face, [2e3 * np.arange(21), np.arange(7)])[0]
    assert not counts[flux == 0].any()
    assert stats.chisquare(counts[flux > 0], len(face) * flux[flux > 0] / flux.sum()).pvalue > 0.001


@pytest.mark.parametrize(
    "faces", [[0, 0, 0, 0, 1, 0], [1, 0, 2, 0, 0, 3], [1, 1, 1, 1, 2, 1e-3], [1e-9] * 5 + [1]]
)
def test_lopsided_fluxes_are_met(tmp_path, faces):
    sky = read_sky([write_cube(tmp_path / "cube", np.array([faces] * 2))], "body")
    found = Julian_year * sky.flux @ np.maximum(sky.source @ NORMALS.T, 0)
    np.testing.assert_allclose(found, 2 * np.array(faces), rtol=1e-9)


def test_equal_faces_are_isotropic_and_the_limiting_mass_scales_them(tmp_path):
    scenario = mem(write_cube(tmp_path / "cube", np.full((4, 6), 0.25)), mem_mass=1e-8)
    hull = lisa_hull(scenario)
    assert Julian_year * rate_above(hull, scenario.meteoroids, 1e-8) == pytest.approx(hull.areas.sum(), 0.005)


def test_particles_from_the_sun_strike_the_panel_at_thirty_degrees_all_round(tmp_path):
    path = write_cube(tmp_path / "cube", np.array([[0, 0, 0, 0, 0, 1]] * 2), "+x ram -x wake")
    sky = read_sky([path], "auto")
    sources = sky.source[sky.flux > 0]
    np.testing.assert_allclose(sources[:, 2], np.cos(np.pi / 6))
    np.testing.assert_allclose(np.cov(sources[:, :2].T, ddof=0), np.eye(2) / 8, atol=1e-12)


def test_the_sample_gives_its_rates():
    if not SAMPLE.exists():
        pytest.skip("the reference material is absent")
    settings = mem(str(SAMPLE)).meteoroids
    face, speed = hits_on_cube(settings)
    rates = Julian_year * rate_above(CUBE, settings, 1e-9) * np.bincount(face) / len(face)
    assert rates == pytest.approx(FACES, abs=0.015)
    assert (speed.mean(), speed.std()) == pytest.approx((24e3, 8e3), abs=150)


def test_a_run_keeps_the_file_and_a_longer_one_keeps_the_impacts(tmp_path):
    path = write_cube(tmp_path / "cube.txt", 1e4 * np.array([FACES] * 3))
    changes = {"duration": 200, "dynamics.warmup": 400, "meteoroids.largest_mass": 2e-9}
    scenario = mem(path).replace(changes)
    with dragfree.run(scenario, tmp_path / "run", until="dynamics", workers=1) as run:
        longer = draw_population(scenario.replace({"duration": 2000}))
        assert 0 < run.dynamics.sizes["impact"] < len(longer.time)
        np.testing.assert_array_equal(run.dynamics.impact_angular_momentum, longer[3][longer.time < 200])
    assert [*(tmp_path / "run" / "inputs").glob("*-cube.txt")]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda rows: rows[:-1], "its header says 4"),
        (lambda rows: [*rows[:-1], rows[-1][:60]], "row 6 has 3 cells"),
        (lambda rows: [*rows[:-1], rows[-1].replace(" ", " -", 1)], "row 6 holds a negative"),
        (lambda rows: [*rows[:-1], rows[-2]], "row 6 needs even bins"),
        (lambda rows: [*rows[:-1], "nan " * 13], "row 6 holds a number that is not finite"),
        (lambda rows: ["#" * 1_000_001], "over the limit"),
        (lambda rows: [], "no rows"),
    ],
)
def test_bad_files_are_named(tmp_path, spoil, words):
    path = Path(write_cube(tmp_path / "cube.txt", np.ones((4, 6))))
    path.write_text("\n".join(spoil(path.read_text().splitlines())))
    with pytest.raises(InputError, match=f"cube.txt: .*{words}"):
        draw_population(mem(str(path)))
