"""Taiji and TianQin: their orbits, their published noise, the Sun's crossing and the Earth's tide."""

import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.constants import au, c
from scipy.integrate import solve_ivp

import dragfree
from dragfree import InputError, Scenario
from dragfree.budget.model import model_psd
from dragfree.orbits.sources import load_orbits
from dragfree.orbits.sun_and_earth import sun_crossings, tide_misfit
from dragfree.orbits.trajectories import ECLIPTIC_FROM_ICRS, Trajectories
from dragfree.scenario.presets import PRESETS, WEAK_IMPACT
from dragfree.signatures.snr import matched_filter
from dragfree.stages import stage
from dragfree.stages.memory import simulate
from dragfree.tdi.bands import band_edges, first_null
from dragfree.tdi.welch import band_means

GM, DAY, YEAR = 3.986004418e14, 86400.0, 365.2569 * 86400.0
TIANQIN = Scenario.load("tianqin", {"output.diagnostics": []})
#: The Earth starts at longitude 20 degrees, and the Sun is in the plane 90 degrees past its normal.
CROSSING = (120.5 + 90 - 20) / 360 * YEAR
TIANQIN_FILES = Path(__file__).parents[3] / "shared" / "inputs" / "oem_tianqin" / "run.toml"


def published_x(name, f):
    """The PSD of X2 for a displacement noise of each link and an acceleration noise of each test mass."""
    if name == "taiji":
        arm, path = 3e9, 8e-12**2 * (1 + (2e-3 / f) ** 4)
        push = 3e-15**2 * (1 + (4e-4 / f) ** 2) * (1 + (f / 8e-3) ** 4)
    else:
        arm, path, push = np.sqrt(3) * 1e8, 1e-24, 1e-30 * (1 + 1e-4 / f)
    x, omega = 2 * np.pi * f * arm / c, 2 * np.pi * f
    path = path * np.sinc(2 * f / 16) ** 2  # the simulation takes a central difference at 16 Hz
    links = path * omega**2 + (3 + np.cos(2 * x)) * push / omega**2
    return 64 * np.sin(x) ** 2 * np.sin(2 * x) ** 2 * links / c**2


def ecliptic_motion(name, time):
    return [x @ ECLIPTIC_FROM_ICRS.T for x in load_orbits(Scenario.load(name).orbits).motion(time)]


def test_tianqin_circles_the_earth_by_newtons_law_and_faces_its_source():
    time = np.array([1e5 - 20, 1e5, 1e5 + 20, 2e7])
    position, velocity, acceleration = ecliptic_motion("tianqin", time)
    offset, pull = (x - x.mean(axis=1, keepdims=True) for x in (position, acceleration))
    np.testing.assert_allclose(pull, -GM * offset / 1e8**3, atol=1e-12)
    np.testing.assert_allclose((position[2] - position[0]) / 40, velocity[1], atol=1e-4)
    np.testing.assert_allclose((velocity[2] - velocity[0]) / 40, acceleration[1], atol=1e-8)
    np.testing.assert_allclose(np.linalg.norm(offset - offset[:, [1, 2, 0]], axis=-1), 1.7320508e8, atol=1)
    x, y, z = np.cross(offset[:, 0], velocity[:, 0] - velocity.mean(axis=1)).T
    np.testing.assert_allclose(np.degrees(np.arctan2(y, x)), 120.5)
    np.testing.assert_allclose(np.degrees(np.arctan2(z, np.hypot(x, y))), -4.7)


def test_taiji_leads_the_earth_by_as_much_as_lisa_trails_it():
    time = np.linspace(0, YEAR, 9)
    lisa, earth, taiji = (ecliptic_motion(name, time)[0] for name in ("science", "tianqin", "taiji"))
    for ahead, behind in ((earth, lisa), (taiji, earth)):
        turn = (ahead.mean(axis=1) @ [1, 1j, 0]) / (behind.mean(axis=1) @ [1, 1j, 0])
        np.testing.assert_allclose(np.angle(turn, deg=True), 20, atol=0.01)
    np.testing.assert_allclose(np.linalg.norm(taiji - taiji[:, [1, 2, 0]], axis=-1), 3e9, rtol=0.012)


@pytest.mark.parametrize("name", ["taiji", "tianqin"])
def test_the_model_without_jitter_is_the_published_floor(name):
    scenario, f = Scenario.load(name, {"dynamics.solver": "none"}), np.geomspace(1e-5, 0.3, 25)
    model = model_psd(scenario, f, np.full(6, scenario.orbits.arm_length / c))[:, 0]
    np.testing.assert_allclose(model, published_x(name, f), rtol=1e-6)


@pytest.mark.parametrize("name", ["taiji", "tianqin"])
def test_x_is_on_the_published_floor_only_with_the_test_mass_interferometer(name):
    scenario = Scenario.load(name, {"output.diagnostics": []})
    null = first_null(scenario.orbits.arm_length / c, 2)

    def amplitudes(changes):
        """Over the model and over the floor, by band. Every bin away from the nulls weighs the same."""
        x = simulate(scenario.replace(changes))["spectra"].sel(channel="X")
        x = x.isel(frequency=(x.frequency < null / 2) | (abs(x.frequency / null % 1 - 0.5) < 0.3))
        f = x.frequency.values
        ratios = np.column_stack([x.psd / x.model_psd, x.psd / published_x(name, f)])
        return np.sqrt(band_means(f, ratios, np.array([2e-3, 4e-2, 0.3]))).T

    np.testing.assert_allclose(amplitudes({"duration": 4e4}), 1, atol=0.05)
    over_model, over_floor = amplitudes({"duration": 1e4, "tdi.use_tmi": False})
    assert over_model[1] == pytest.approx(1, abs=0.05) and over_floor.min() > 10


def test_flicker_noise_reaches_tdi_as_the_model_says():
    changes = {"duration": 4e4, "noise.sources": ["test_mass"], "noise.test_mass_flicker": 1e-2}
    spectra = simulate(TIANQIN.replace(changes))["spectra"].sel(
        channel=["X", "Y", "Z"], frequency=slice(0, 0.01)
    )
    assert float((spectra.psd / spectra.model_psd).mean()) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("solver", ["rk4", "linear"])
@pytest.mark.parametrize("tide", [True, False])
def test_the_thrusters_and_electrodes_hold_the_steady_load_of_hills_equations(solver, tide, record_property):
    """A test mass at (x, y, z) is pulled by n^2 (3x, 0, -z), or n^2 (x, y, 0) if the frame merely turns."""
    changes = {"duration": 2000, "noise.sources": [], "dynamics.solver": solver, "dynamics.earth_tide": tide}
    scenario = Scenario.load("tianqin", changes)
    flown, craft = simulate(scenario, "dynamics")["dynamics"].isel(time=-1), scenario.spacecraft
    x, y, z = GM / 1e8**3 * np.array(craft.pivot) * ([3, 0, -1] if tide else [1, 1, 0])
    followed = x + y / np.sqrt(3)  # by the spacecraft, so that nothing is left along the two arms
    pushed = 2 * y / np.sqrt(3) * craft.test_mass
    thrust = craft.mass * np.array([followed, 0, z]) + [pushed, 0, 0]
    record_property("error", float(np.abs(flown.thrust_force - thrust).max() / thrust[0]))
    np.testing.assert_allclose(flown.thrust_force, [thrust] * 3, atol=1e-6 * thrust[0])
    np.testing.assert_allclose(abs(flown.electrode_force.sel(axis="y")), pushed, atol=1e-15)
    assert abs(flown.tm_position).max() < 1e-12


class Eccentric(Trajectories):
    """Three spacecraft integrated about a point mass, with eccentricities of twice ``excess``."""

    def __init__(self, excess):
        phase = np.arange(3) * 2 * np.pi / 3
        out, along = (np.column_stack([np.cos(a), np.sin(a), 0 * a]) for a in (phase, phase + np.pi / 2))
        start = [1e8 * out, np.sqrt(GM / 1e8) * (along + 2 * excess * np.array([[1], [-1], [1]]) * out)]
        rate = lambda _, y: np.append(y[9:], self.gravity(y[:9].reshape(3, 3)))  # noqa: E731
        self.path = solve_ivp(rate, (0, 4e5), np.ravel(start), dense_output=True, rtol=1e-10).sol

    @staticmethod
    def gravity(position):
        return -GM * position / np.linalg.norm(position, axis=-1, keepdims=True) ** 3

    def motion(self, time):
        position, velocity = self.path(time).T.reshape(-1, 2, 3, 3).swapaxes(0, 1)
        return [position + np.array([0, 0, au]), velocity, self.gravity(position)]


def test_the_tide_is_refused_where_no_earth_is_at_the_centre(cli, tmp_path, record_property):
    circular, slightly, very = (tide_misfit(Eccentric(excess), 0, 4e5) for excess in (0, 5e-4, 2e-2))
    record_property("error at e = 0.001", float(slightly))
    assert circular < 1e-6 < slightly < 0.01 and very > 0.05
    for change in ("dynamics.earth_tide=true", "orbits.model=tianqin"):
        key = "dynamics.earth_tide" if "tide" in change else "orbits.arm_length"
        assert cli("run", "-o", tmp_path / "out", "--set", change).refused(key)


def test_the_preset_starts_a_window_of_three_months_within_45_degrees_of_the_sun():
    sun = simulate(TIANQIN.replace({"duration": 90 * DAY}), "frames")["frames"].sun_position.values[:, 0]
    incidence = np.degrees(np.arccos(sun[:, 2] / np.linalg.norm(sun, axis=-1)))
    assert 44 < incidence[0] < 45.5 and incidence.max() < 45.5
    crossings = sun_crossings(load_orbits(TIANQIN.orbits), 0, YEAR)
    np.testing.assert_allclose(crossings, [CROSSING - YEAR / 2, CROSSING], atol=100)


def test_a_crossing_is_reported_and_the_frames_keep_their_side_in_every_chunk(cli, tmp_path):
    changes = [f"start={CROSSING - 1e5}", "duration=2.4e6", "execution.chunk=5e4"]
    outcome = cli("run", "tianqin", "-o", tmp_path, "--until", "frames", *(f"--set={c}" for c in changes))
    with dragfree.open_run(tmp_path) as run:
        frames = run.frames.load()
    crossing = float(np.squeeze(frames.attrs["sun_crossings"]))
    assert crossing == pytest.approx(1e5, abs=100)
    assert (
        outcome.status == 0
        and f"Sun crosses the plane of the constellation at {crossing:.0f} s" in outcome.err
    )
    assert abs(frames.basis.diff("time")).max() < 0.011
    assert ((frames.sun_position.sel(target_axis="z") > 0) == (frames.time < crossing)).all()


@pytest.mark.skipif(not TIANQIN_FILES.exists(), reason="the example files are not in ../shared/inputs")
def test_files_of_an_orbit_about_the_earth_take_the_tide_and_report_their_crossing():
    frames = simulate(
        Scenario.load(TIANQIN_FILES, {"duration": 2.4e6, "dynamics.earth_tide": True}), "frames"
    )["frames"]
    assert 834000 < frames.attrs["sun_crossings"].item() <= 834500
    assert abs(frames.basis.diff("time")).max() < 0.011 and frames.attrs["tide_error"] < 1e-3


def test_a_template_after_a_crossing_is_the_runs_own_response():
    impact = {"time": 900.0, **WEAK_IMPACT}
    changes = {"start": CROSSING - 300, "duration": 1300, "noise.sources": ["solar"], "noise.solar": 0.0}
    scenario = TIANQIN.replace(changes | {"couplings": PRESETS["meteoroid"]["couplings"]})
    template = dragfree.impact_template(scenario, impact)
    run = simulate(scenario.replace({"impacts": [impact]}), "tdi")["tdi"].sel(time=template.time)
    assert abs(run.X - template.X).max() < 1e-4 * abs(template.X).max()
    flipped = dragfree.impact_template(scenario.replace({"spacecraft.side": 1}), impact)
    assert abs(run.X - flipped.X).max() > 0.1 * abs(template.X).max()


def test_an_ideal_tianqin_hides_an_impact_and_its_filter_has_unit_variance_in_noise():
    impact = {"time": 900.0, **WEAK_IMPACT}
    assert dragfree.template_snr(TIANQIN, dragfree.impact_template(TIANQIN, impact))["AET"] < 1
    scenario = TIANQIN.replace({"duration": 1e4, "couplings": PRESETS["meteoroid"]["couplings"]})
    output = matched_filter(
        scenario, dragfree.impact_template(scenario, impact), simulate(scenario, "tdi")["tdi"]
    )
    np.testing.assert_allclose(output[800:-2400, :6].std(axis=0), 1, atol=0.06)


def test_the_bands_reach_past_the_first_null_where_the_model_has_it():
    f, arm = np.linspace(0.3, 0.6, 301), TIANQIN.orbits.arm_length / c
    model = model_psd(TIANQIN.replace({"dynamics.solver": "none"}), f, np.full(6, arm))[:, 0]
    assert f[model.argmin()] == pytest.approx(first_null(arm, 2), abs=1e-3)
    assert [band_edges(each)[-1] for each in (arm, 8.3, 10.0)] == [1.0, 0.3, 0.3]


def test_only_runs_that_the_corrections_change_have_a_new_revision(tmp_path):
    time = 1e5 * np.arange(100)
    with h5py.File(tmp_path / "orbits.h5", "w") as file:
        file.attrs.update(version="3.0", t0=0.0, dt=1e5)
        centre = au * np.exp(2j * np.pi * (time - 5e6) / YEAR)
        corners = 1.4e9 * np.exp(2j * np.pi * np.arange(3) / 3)
        x, y, z = centre.real[:, None] + corners.real, centre.imag[:, None], corners.imag
        file["tcb/x"] = np.stack(np.broadcast_arrays(x, y, z), axis=-1)
    slow = Scenario(orbits={"files": [tmp_path / "orbits.h5"]})
    assert [stage("frames").revision(slow.replace({"duration": span})) for span in (4e6, 6e6)] == [1, 2]
    cases = [{}, {"tdi.engine": "pytdi"}, {"noise.sources": ["readout"]}]
    assert [stage("tdi").revision(Scenario().replace(changes)) for changes in cases] == [2, 1, 1]


def test_the_upturn_of_the_test_mass_noise_is_none_or_a_real_frequency():
    with pytest.raises(InputError, match="test_mass_upturn: must be 0"):
        Scenario.load("science", {"noise.test_mass_upturn": 1e-200})


def test_the_tilt_to_length_fit_has_honest_errors_on_tianqin(tmp_path):
    """Its T is under the floor of rounding at the lowest frequencies, and must not be trusted there."""
    manoeuvre = tomllib.loads(
        (Path(__file__).parents[2] / "examples" / "ttl_manoeuvre.toml").read_text("utf-8")
    )
    scenario = Scenario.load("tianqin", manoeuvre | {"seed": 2, "output.diagnostics": ["readings"]})
    dragfree.run(scenario, tmp_path, until="tdi", workers=1).close()
    with dragfree.subtract_ttl(tmp_path, workers=1) as run:
        pulls = (run.ttl.coefficients - 2.3e-3) / run.ttl.coefficients_error
        assert 0.4 < float(np.sqrt((pulls**2).mean())) < 2
