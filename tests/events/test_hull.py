"""Hits on a hull, against geometry done another way."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial import ConvexHull

from dragfree.events.hull import Hull

TOP = np.array([[1.5, -2, 0.5], [1.5, 2, 0.5], [-1.5, 2, 0.5], [-1.5, -2, 0.5]])
BASE = TOP * [0.5, 0.5, -1]
HULL = Hull.prism(TOP, BASE, "abcdef")
SOLID = ConvexHull(np.vstack([TOP, BASE]))
DIRECTION = np.array([2, -1, -2]) / 3
SHOWN = HULL.areas * np.maximum(-HULL.normals @ DIRECTION, 0.0)
ACROSS = np.linalg.svd([DIRECTION])[2][1:].T


def trace(origin, direction):
    """The points at which rays first meet the solid, and which rays do."""
    normals, offsets = SOLID.equations[:, :3], SOLID.equations[:, 3]
    slope = direction @ normals.T
    distance = -(origin @ normals.T + offsets) / slope
    enter, leave = np.where(slope < 0, distance, -np.inf).max(1), np.where(slope > 0, distance, np.inf).min(1)
    return (origin + enter[:, None] * direction)[enter < leave], enter < leave


def test_areas_are_those_of_the_solid_and_of_its_shadow():
    assert HULL.areas.sum() == pytest.approx(SOLID.area)
    assert HULL.areas @ HULL.normals == pytest.approx(np.zeros(3), abs=1e-12)
    assert SHOWN.sum() == pytest.approx(ConvexHull(SOLID.points @ ACROSS).volume)


def test_a_box_need_not_hold_its_centre_of_mass_in_the_middle():
    box = Hull.box([1, 2, 3], centre=[5, 0, 0])
    hits = box.strike(np.random.default_rng(1), np.tile([0, 0, -2], (20, 1)))
    assert {box.names[face] for face in hits.face} == {"+z"}
    momentum, angular = hits.impulses(np.full(20, 3.0), enhancement=2.0)
    assert momentum == pytest.approx(np.tile([0, 0, -6], (20, 1)))
    assert angular == pytest.approx(6 * hits.point[:, [1, 0, 2]] * [-1, 1, 0])
    assert abs(hits.point - [5, 0, 1.5]).max(axis=0) == pytest.approx([0.5, 1, 0], abs=0.2)


def test_a_beam_hits_faces_by_projected_area_and_where_traced_rays_do():
    random = np.random.default_rng(2)
    hits = HULL.strike(random, np.tile(DIRECTION, (20000, 1)))
    counts = np.bincount(hits.face, minlength=6)
    assert not counts[SHOWN == 0].any()
    assert stats.chisquare(counts[SHOWN > 0], 20000 * SHOWN[SHOWN > 0] / SHOWN.sum()).pvalue > 0.001
    traced, _ = trace(random.uniform(-3, 3, (60000, 2)) @ ACROSS.T, np.tile(DIRECTION, (60000, 1)))
    for axis in range(3):
        assert stats.ks_2samp(hits.point[:, axis].round(9), traced[:, axis].round(9)).pvalue > 0.001


def test_isotropic_hits_match_rays_traced_from_all_sides():
    random = np.random.default_rng(3)
    hits = HULL.strike_isotropic(random, 20000)
    assert stats.chisquare(np.bincount(hits.face), 20000 * HULL.areas / HULL.areas.sum()).pvalue > 0.001
    direction = stats.uniform_direction(3).rvs(60000, random)
    side = np.cross(direction, random.normal(size=(60000, 3)))
    origin = side * (2.6 * np.sqrt(random.random(60000)) / np.linalg.norm(side, axis=1))[:, None]
    point, met = trace(origin, direction)
    ours = np.hstack([hits.point, *hits.impulses(1.0)])
    traced = np.hstack([point, direction[met], np.cross(point, direction[met])])
    assert stats.ks_2samp(ours.round(9), traced.round(9)).pvalue.min() > 0.001


def test_a_twisted_body_is_refused():
    with pytest.raises(ValueError, match="convex"):
        Hull.prism(TOP, np.roll(BASE, 1, axis=0), "abcdef")
