"""Listed binaries, tables of strain and several files, against the closed form of a link's response."""

import re
import shutil
from itertools import pairwise

import astropy.units as u
import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.constants import Julian_year, c

import dragfree
from dragfree import InputError, Scenario
from dragfree.constellation import CENTRAL_FREQUENCY, MOSAS
from dragfree.ground.assumptions import assumptions_of
from dragfree.orbits.sources import load_orbits
from dragfree.reading.spreadsheets import write_table
from dragfree.stages import beatnotes, flying
from dragfree.stages.memory import simulate
from dragfree.stages.waves import wave_sources
from dragfree.waves.source import isi_of_waves
from tests.waves.test_wave_file import PEER, SILENT

PLACE = {"ra": 2.1, "dec": 0.27}
BINARY = {
    "frequency": 6e-3,
    "amplitude": 1e-22,
    "inclination": 0.7,
    "polarisation": 0.4,
    "phase": 1.3,
} | PLACE
MERGER = {"time": 300, "mass1": 2e6, "mass2": 1e6, "distance": 2e4} | PLACE


def sky(scenario=SILENT, **waves):
    return scenario.replace({f"gravitational_waves.{key}": value for key, value in waves.items()})


def links(scenario, start, stop):
    return isi_of_waves(wave_sources(scenario).values(), start, stop) / CENTRAL_FREQUENCY


def doppler(scenario, strain, time, ra=PLACE["ra"], dec=PLACE["dec"]):
    """Estabrook and Wahlquist's response, with the metric's tensor and each beam's true ends."""
    orbits, columns = load_orbits(scenario.orbits), []
    towards = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    west = np.cross(towards, [0, 0, 1]) / np.cos(dec)
    north = np.cross(west, towards)
    plus, cross = np.outer(west, west) - np.outer(north, north), np.outer(west, north) + np.outer(north, west)
    for (i, j), delay in zip(MOSAS, orbits.light_travel_time(scenario.start + time).T):
        here = orbits.motion(scenario.start + time)[0][:, int(i) - 1] / c
        there = orbits.motion(scenario.start + time - delay)[0][:, int(j) - 1] / c
        n = (here - there) / np.linalg.norm(here - there, axis=1, keepdims=True)
        change = strain(time - delay + there @ towards) - strain(time + here @ towards)
        metric = change.real[:, None, None] * plus + change.imag[:, None, None] * cross
        columns.append(np.einsum("ta,tab,tb->t", n, metric, n) / (2 * (1 + n @ towards)))
    return np.column_stack(columns)


def chirp(frequency, drift=0.0):
    def strain(t):
        phase = 2 * np.pi * frequency * t + np.pi * drift * t**2 - 1.3
        a, b = -1e-22 * (1 + np.cos(0.7) ** 2) * np.cos(phase), -2e-22 * np.cos(0.7) * np.sin(phase)
        return a * np.cos(0.8) - b * np.sin(0.8) + 1j * (a * np.sin(0.8) + b * np.cos(0.8))

    return strain


def assert_close(found, expected, share):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


@pytest.mark.parametrize("preset", ["science", "taiji", "tianqin"])
@pytest.mark.parametrize("frequency", [1e-4, 6e-3, 0.2, 0.55])
def test_a_drifting_binary_has_the_doppler_response_all_year(preset, frequency):
    binary = BINARY | {"frequency": frequency, "drift": 1e-13}
    scenario = sky(Scenario.load(preset, {"duration": Julian_year}), binaries=[binary])
    for first in (-900, 16300, 49_999_999, 126_000_000):
        expected = doppler(scenario, chirp(frequency, 1e-13), np.arange(first, first + 200) / 4)
        assert_close(links(scenario, first, first + 200), expected, 1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_wave_along_a_beam_leaves_that_link_at_rest(sign):
    orbits = load_orbits(SILENT.orbits)
    now = np.array([SILENT.start])
    then = now - orbits.light_travel_time(now)[0, 0]
    x, y, z = sign * (orbits.motion(then)[0][0, 1] - orbits.motion(now)[0][0, 0])
    place = {"ra": np.arctan2(y, x), "dec": np.arctan2(z, np.hypot(x, y))}
    found = np.abs(links(sky(binaries=[BINARY | place]), -8, 8))
    assert found[:, 0].max() < 1e-8 * found[:, 1].max()


def burst(t):
    return 1e-21 * np.exp(-(((t - 300) / 150) ** 2)) * (np.cos(0.09 * t) + 0.6j * np.sin(0.05 * t))


def write_strain(path, time, strain=burst, heading="time", unit=1):
    write_table(path, {heading: time / unit, "plus": strain(time).real, "cross": strain(time).imag})
    return PLACE | {"file": path}


def test_a_table_with_uneven_steps_in_minutes_reaches_the_isi(tmp_path, caplog):
    rows = -400 + np.cumsum(np.random.default_rng(1).uniform(1, 3, 700))
    scenario = sky(strains=[write_strain(tmp_path / "h.csv", rows, heading="time [min]", unit=60)])
    beats = simulate(scenario, "beatnotes")["beatnotes"]
    assert_close(beats.isi / CENTRAL_FREQUENCY, doppler(scenario, burst, beats.time.values), 1e-5)
    assert not links(scenario, 10_000, 10_100).any()
    assert "gravitational_waves" not in caplog.text


def test_sources_add_and_pieces_change_no_bit(tmp_path):
    waves = {
        "binaries": [BINARY, BINARY | {"frequency": 0.1}, BINARY | {"frequency": 0.8}],
        "mergers": [MERGER | {"time": 4000}],
        "strains": [write_strain(tmp_path / "h.csv", np.arange(-400, 9000, 2.0), chirp(0.01))],
    }
    base = SILENT.replace({"duration": 5000})
    whole = links(sky(base, **waves), 15000, 18000)
    assert_close(
        sum(links(sky(base, **{key: value}), 15000, 18000) for key, value in waves.items()), whole, 1e-14
    )
    longer, edges = sky(base.replace({"duration": 1e7}), **waves), [15000, 15001, 15778, 16385, 18000]
    np.testing.assert_array_equal(np.vstack([links(longer, *span) for span in pairwise(edges)]), whole)


def test_several_files_add():
    files = [PEER / "binary-2.h5", PEER / "binary-3.h5"]
    assert_close(links(sky(file=files), 0, 400), sum(links(sky(file=file), 0, 400) for file in files), 1e-14)
    assert beatnotes.settings(sky(file=files[:1])) == beatnotes.settings(sky(file=files[0]))


def test_a_new_sky_keeps_the_flight_and_a_longer_run_goes_on(tmp_path, monkeypatch):
    changes = {"duration": 600, "dynamics.warmup": 400, "execution.chunk": 250}
    scenario = sky(Scenario.load("science", changes), binaries=[BINARY])
    dragfree.run(scenario, tmp_path / "run", until="tdi", workers=1).close()
    starts, fly = [], flying.fly
    monkeypatch.setattr(
        flying, "fly", lambda *given, **more: starts.append(given[2][0]) or fly(*given, **more)
    )
    other = sky(scenario, mergers=[MERGER])
    dragfree.run(other, tmp_path / "run", until="tdi", workers=1).close()
    assert starts == []
    longer = other.replace({"duration": 900})
    with dragfree.run(longer, tmp_path / "run", until="tdi", workers=1) as extended:
        assert min(starts) > 0
        xr.testing.assert_equal(extended.tdi, dragfree.run(longer, until="tdi").tdi)


def test_the_ground_never_sees_the_sky():
    scenario = sky(binaries=[BINARY], mergers=[MERGER], strains=[PLACE | {"file": "h.csv"}], file=["a", "b"])
    assert assumptions_of(scenario)[0].gravitational_waves == SILENT.gravitational_waves


def test_orbits_that_lisa_orbits_2_has_moved_get_a_warning(tmp_path, caplog):
    path = shutil.copy(PEER / "orbits-2.h5", tmp_path)
    scenario = sky(SILENT.replace({"orbits.files": [path], "start": 1e5}), binaries=[BINARY])
    beatnotes.layout(scenario)
    assert "3.8 light seconds" not in caplog.text
    with h5py.File(path, "r+") as file:
        file.attrs["generator"] = "OEMOrbits"
    beatnotes.layout(scenario)
    assert "3.8 light seconds" in caplog.text


def test_a_scenario_finds_its_table_beside_it_and_reads_back(tmp_path):
    (tmp_path / "s.toml").write_text('[[gravitational_waves.strains]]\nfile = "h.csv"\nra = 1\ndec = 0.4\n')
    merger = MERGER | {"ra": 180 * u.deg, "distance": 20 * u.Gpc, "mass1": 2e6 * u.Msun}
    scenario = sky(Scenario.load(tmp_path / "s.toml"), mergers=[merger], file=["a.h5", "b.h5"])
    waves = scenario.gravitational_waves
    assert waves.strains[0].file == str(tmp_path / "h.csv")
    assert (waves.mergers[0].ra, waves.mergers[0].distance) == pytest.approx((np.pi, 2e4), rel=1e-12, abs=0)
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    assert Scenario.load(tmp_path / "s.toml") == scenario


@pytest.mark.parametrize(
    ("waves", "words"),
    [
        ({"binaries": [BINARY | {"ra": 120}]}, r"binaries\[0\].ra: .*degrees.*not 120"),
        ({"binaries": [BINARY | {"dec": -5}]}, "dec: .*degrees"),
        ({"mergers": [MERGER | {"inclination": 45}]}, "inclination: .*degrees"),
        ({"binaries": [BINARY, BINARY | {"frequency": 0.21}]}, r"\[1\].frequency: 0.21 Hz .* ends at 0.2 Hz"),
        ({"binaries": [BINARY | {"drift": 1e-3}]}, "drift: takes the frequency to 0.606 Hz"),
        ({"binaries": [BINARY | {"drift": -1e-4}]}, "drift: takes the frequency to -0.054 Hz"),
        ({"mergers": [MERGER | {"time": 601}]}, "time: 601 s is not within"),
        ({"mergers": [MERGER | {"spin2": -1.1}]}, "spin2: must be greater"),
        ({"mergers": [MERGER | {"mass1": 4e36}]}, "mass1: must be less"),
        ({"mergers": [MERGER | {"mass2": 5e3}]}, "within a factor of 200"),
        ({"file": ["a.h5", 3]}, "file: must be a valid path, or a list"),
    ],
)
def test_bad_sources_are_refused(waves, words):
    with pytest.raises(InputError, match=words):
        beatnotes.layout(sky(SILENT.replace({"output.rate": 0.5}), **waves))


@pytest.mark.parametrize(
    ("time", "strain", "words"),
    [
        (np.arange(5.0), burst, "at least 6 rows"),
        (np.array([0.0, 1, 2, 2, 3, 4]), burst, "row 5, column time: 2 is not after"),
        (1e9 + np.arange(9.0), burst, "must count from the run's start"),
        (np.arange(600.0), lambda t: 1e21 * burst(t), "too large for a strain"),
        (np.arange(0, 9, 0.02), chirp(3.0), "mean frequency, 3.* Hz, is past"),
    ],
)
def test_bad_tables_are_refused(tmp_path, time, strain, words):
    with pytest.raises(InputError, match=words):
        beatnotes.layout(sky(strains=[write_strain(tmp_path / "h.csv", time, strain)]))


@pytest.mark.parametrize(
    ("time", "words"),
    [(np.arange(280.0, 900), "jumps by .* at 280 s"), (np.arange(-400.0, 999, 28), "too far apart")],
)
def test_a_table_that_cannot_be_followed_gets_a_warning(tmp_path, caplog, time, words):
    beatnotes.layout(sky(strains=[write_strain(tmp_path / "h.csv", time)]))
    assert [message for message in caplog.messages if re.search(words, message)]
