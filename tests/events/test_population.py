"""Arrivals, masses and directions of the population, against the model."""

import numpy as np
import pytest
from scipy import stats
from scipy.constants import Julian_year

from dragfree import InputError, Scenario
from dragfree.events.arrivals import poisson_arrivals
from dragfree.events.fluxes import gruen_flux
from dragfree.events.population import lisa_hull, rates_by_momentum
from dragfree.events.schedule import schedule
from dragfree.events.tables import select

YEAR = Scenario(duration=Julian_year, meteoroids={"population": "grun", "smallest_mass": 3e-14})
HULL = lisa_hull(YEAR)
RATE = HULL.areas.sum() * gruen_flux(3e-14)


@pytest.fixture(scope="module")
def impacts():
    return schedule(YEAR)


def test_the_flux_above_a_microgram_and_the_panel():
    assert gruen_flux(1e-9) * Julian_year == pytest.approx(1.49, abs=0.005)
    assert (HULL.names[0], HULL.areas[0], *HULL.normals[0]) == pytest.approx(("panel", 13.5, 0, 0, 1))


def test_counts_of_arrivals_are_poisson():
    random = np.random.default_rng(1)
    counts = np.bincount([min(len(poisson_arrivals(random, 0.5, 6.0)), 8) for _ in range(3000)])
    expected = np.diff(stats.poisson(3).cdf([-1, *range(8), np.inf]))
    assert stats.chisquare(counts, 3000 * expected).pvalue > 0.001
    assert len(poisson_arrivals(random, 0.0, 6.0)) == 0


@pytest.mark.parametrize("spacecraft", [1, 2, 3])
def test_each_spacecraft_is_struck_at_the_rate_of_the_flux(impacts, spacecraft):
    time = impacts.time[impacts.spacecraft == spacecraft]
    assert abs(len(time) - RATE * Julian_year) < 3.3 * np.sqrt(RATE * Julian_year)
    assert stats.kstest(np.diff(time), stats.expon(scale=1 / RATE).cdf).pvalue > 0.001
    assert len(np.unique(impacts.time)) == len(impacts.time)


def test_masses_follow_the_flux_into_its_tail(impacts):
    mass = np.linalg.norm(impacts.momentum, axis=1) / 2e4
    for least in (3e-14, 1e-10):
        share_above = gruen_flux(mass[mass >= least]) / gruen_flux(least)
        assert stats.kstest(share_above, "uniform").pvalue > 0.001


def test_each_line_of_flight_enters_a_face_in_proportion_to_its_area(impacts):
    p, h = impacts.momentum, impacts.angular_momentum
    nearest = np.cross(p, h) / np.sum(p * p, axis=1, keepdims=True)
    corner = np.array([1.5, 2.25, 0.5])
    offsets = np.maximum(abs(HULL.normals) @ (corner * [1, 1, 0]) + HULL.normals[:, 2] * 0.5, 0.5)
    slope = p @ HULL.normals.T
    face = np.argmax(np.where(slope < 0, (offsets - nearest @ HULL.normals.T) / slope, -np.inf), axis=1)
    assert stats.chisquare(np.bincount(face), len(face) * HULL.areas / HULL.areas.sum()).pvalue > 0.001


def test_expected_counts_by_momentum_match_a_drawn_year(impacts):
    edges = np.array([-1e-6, -1e-8, -1e-9, 1e-9, 1e-7])
    per_kg = np.hstack(HULL.strike_isotropic(np.random.default_rng(1), 100_000).impulses(2e4))
    expected = 3 * Julian_year * rates_by_momentum(HULL, YEAR.meteoroids, per_kg, edges)
    drawn = np.digitize(np.hstack([impacts.momentum, impacts.angular_momentum]), edges)
    counts = np.array([np.bincount(column, minlength=6) for column in drawn.T]).T
    assert (abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_a_longer_run_and_a_wider_range_keep_the_impacts(impacts):
    narrow = {"duration": 1e6, "meteoroids.smallest_mass": 2e-12, "meteoroids.largest_mass": 5e-11}
    mass = np.linalg.norm(impacts.momentum, axis=1) / 2e4
    kept = select(impacts, (impacts.time < 1e6) & (mass > 2e-12) & (mass < 5e-11))
    assert len(kept.time) > 100
    assert np.allclose(
        np.column_stack(schedule(YEAR.replace(narrow))), np.column_stack(kept), rtol=1e-12, atol=0
    )
    assert not np.isin(schedule(YEAR.replace(narrow | {"seed": 2})).time, kept.time).any()


def test_speed_and_enhancement_scale_the_momenta():
    short = YEAR.replace({"duration": 1e5})
    harder = short.replace({"meteoroids.speed": 3e4, "meteoroids.enhancement": 2})
    assert np.allclose(schedule(harder).angular_momentum, 3 * schedule(short).angular_momentum, atol=0)


@pytest.mark.parametrize(
    ("key", "value"),
    [("meteoroids.smallest_mass", 1e-21), ("meteoroids.largest_mass", 1e-15), ("spacecraft.panel_area", 0)],
)
def test_impossible_populations(key, value):
    with pytest.raises(InputError, match=key.partition(".")[2]):
        schedule(YEAR.replace({key: value}))
