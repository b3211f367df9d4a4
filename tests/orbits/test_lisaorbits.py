"""Objects of lisaorbits in a scenario, and our orbits as such objects, under each of its releases."""

import logging
import pickle
import shutil
from pathlib import Path

import lisaorbits
import numpy as np
import pytest
from scipy.constants import au

import dragfree
from dragfree import InputError, Scenario
from dragfree.orbits.sources import file_clocks, load_orbits
from dragfree.orbits.trajectories import ECLIPTIC_FROM_ICRS
from dragfree.stages.memory import simulate
from tests.orbits.forms import DAY, LISA, Burnt, Fast, Form, save_oem

pytestmark = pytest.mark.filterwarnings("ignore:ERFA function")
TO_ICRS = ECLIPTIC_FROM_ICRS if lisaorbits.__version__ < "3" else np.eye(3)
LINKS = np.array([12, 23, 31, 13, 32, 21])
PEER = Path(__file__).parents[1] / "data" / "peer"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    import dragfree.scenario.orbit_objects as objects

    (folder := tmp_path / "cache").mkdir()
    monkeypatch.setattr(objects, "_folder", lambda: folder)
    return folder


class Drifting(lisaorbits.KeplerianOrbits):
    """A user's own class, whose light is slower by a microsecond."""

    def compute_position(self, t, sc=(1, 2, 3)):
        return super().compute_position(t, sc) + 1e6

    def compute_ltt(self, t, link=LINKS):
        return super().compute_ltt(t, link) + 1e-6


def interpolated(orbit, step, size, **options):
    time = 2e9 + step * np.arange(size)
    return lisaorbits.InterpolatedOrbits(time, orbit.motion(time - 2e9)[0], t_init=2e9, **options)


def from_oem(folder):
    form = Form(system="TCB")
    files = save_oem(folder, lambda craft: [form.segment(craft, DAY * np.arange(12))], form)["files"]
    for path in files:
        path.write_text(path.read_text("utf-8").replace("Größe", "size"))
    return lisaorbits.OEMOrbits(*map(str, files))


OBJECTS = {
    "keplerian": lambda _: lisaorbits.KeplerianOrbits(),
    "equal arms": lambda _: lisaorbits.EqualArmlengthOrbits(L=3e9),
    "turned": lambda _: lisaorbits.KeplerianOrbits(a=1.1 * au, lambda1=1.0, m_init1=0.4, t_init=5e7),
    "first order": lambda _: lisaorbits.EqualArmlengthOrbits(tt_order=1, ignore_shapiro=True),
    "subclass": lambda _: Drifting(),
    "static": lambda _: lisaorbits.StaticConstellation(*LISA.motion(np.zeros(1))[0][0]),
    "cubic": lambda _: interpolated(LISA, 3 * DAY, 9, interp_order=3),
    "fast": lambda _: interpolated(Fast(), 3600, 200, tt_method="iterative"),
    "oem": from_oem,
}


@pytest.mark.parametrize("name", OBJECTS)
def test_a_run_has_the_positions_and_light_travel_times_of_the_object(tmp_path, name):
    theirs = OBJECTS[name](tmp_path)
    scenario = Scenario(orbits=theirs, start=500, duration=4e5)
    made = simulate(scenario, "frames")
    ours = made["orbits"].sel(time=slice(0, 4e5))
    first = theirs.t_interp[0] if hasattr(theirs, "t_interp") else theirs.t_init
    time = first + 500 + ours.time.values
    np.testing.assert_allclose(ours.light_travel_time, theirs.compute_ltt(time, LINKS), rtol=0, atol=1e-9)
    np.testing.assert_allclose(ours.position, theirs.compute_position(time) @ TO_ICRS, rtol=0, atol=0.3)
    assert file_clocks(scenario.orbits)[0].reading(0) == first
    assert np.isfinite(made["frames"].angular_acceleration).all()


def test_the_defaults_are_the_built_in_model_and_need_no_file(cache):
    assert Scenario(orbits=lisaorbits.KeplerianOrbits()) == Scenario()
    assert not [*cache.iterdir()]


def test_load_and_replace_take_an_object_and_equal_objects_give_equal_scenarios():
    scenario = Scenario(orbits=Drifting())
    assert Scenario().replace({"orbits": Drifting()}) == scenario == pickle.loads(pickle.dumps(scenario))
    assert Scenario.load("taiji", {"orbits": Drifting()}).orbits == scenario.orbits
    assert Scenario(orbits=Drifting(lambda1=1e-9)) != scenario
    assert b"lisaorbits" not in pickle.dumps(scenario).replace(scenario.orbits.files[0].encode(), b"")


def test_a_moved_folder_repeats_the_run_without_the_object(tmp_path, cache):
    first = dragfree.run(Scenario(orbits=Drifting(), duration=2e3), tmp_path / "a", until="orbits", workers=1)
    expected = first.orbits.light_travel_time.values
    shutil.copytree(tmp_path / "a", tmp_path / "moved")
    shutil.rmtree(cache)
    again = dragfree.run(
        Scenario.load(tmp_path / "moved/scenario.toml"), tmp_path / "b", until="orbits", workers=1
    )
    np.testing.assert_array_equal(again.orbits.light_travel_time, expected)
    assert isinstance(dragfree.to_lisaorbits(again), lisaorbits.InterpolatedOrbits)


def test_a_triangle_at_rest_about_the_origin_is_moved_out_of_the_sun(caplog):
    theirs = lisaorbits.StaticConstellation.from_armlengths(2.4e9, 2.5e9, 2.6e9)
    with caplog.at_level(logging.WARNING, "dragfree"):
        ours = simulate(Scenario(orbits=theirs, duration=2e3), "orbits")["orbits"]
    assert ["moved by 1 au" in record.message for record in caplog.records] == [True]
    np.testing.assert_allclose(np.linalg.norm(ours.position, axis=-1), au, rtol=1e-4)
    np.testing.assert_allclose(ours.light_travel_time[0], theirs.compute_ltt(np.zeros(1))[0], rtol=1e-13)


def test_an_object_that_fails_is_refused_with_the_cure():
    class Brief(lisaorbits.KeplerianOrbits):
        def compute_ltt(self, t, link=LINKS):
            return np.where(t[:, None] < 1e7, super().compute_ltt(t, link), np.nan)

    with pytest.raises(InputError, match=r"orbits: Brief gives no .* not finite.* InterpolatedOrbits"):
        Scenario().replace({"orbits": Brief()})


@pytest.mark.parametrize("source", ["keplerian", "equal-arm", "taiji", "tianqin", "hdf5", "burn"])
def test_our_orbits_are_handed_back_as_an_object(tmp_path, source):
    if source == "burn":
        rows = (DAY * np.arange(12), DAY * np.arange(11, 24))
        orbits = (Burnt(11 * DAY, 0.0), Burnt(11 * DAY))
        settings = save_oem(
            tmp_path, lambda craft: [Form().segment(craft, *two) for two in zip(rows, orbits)]
        )
    elif source == "hdf5":
        settings = {"files": [PEER / "orbits-2.h5"]}
    else:
        settings = {"model": source, "arm_length": 2e8}
    scenario = Scenario(orbits=settings, start=9 * DAY if source == "burn" else DAY, duration=1.9 * DAY)
    theirs, ours = dragfree.to_lisaorbits(scenario), load_orbits(scenario.orbits)
    time = scenario.start + np.linspace(0, scenario.duration, 41)
    clock = file_clocks(scenario.orbits)[0].origin + time
    np.testing.assert_allclose(
        theirs.compute_position(clock) @ TO_ICRS, ours.motion(time)[0], rtol=0, atol=0.05
    )
    np.testing.assert_allclose(
        theirs.compute_ltt(clock, LINKS), ours.light_travel_time(time), rtol=0, atol=1e-10
    )
    theirs.write(str(tmp_path / "written.h5"), dt=1e4, size=8)
