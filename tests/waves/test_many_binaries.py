"""The fast sum of many binaries, against the response of each by itself."""

import numpy as np
import pytest

import dragfree
from dragfree.numerics.tones import Tones
from dragfree.scenario.waves import Binary
from dragfree.waves import binary_sets
from dragfree.waves.envelopes import envelopes
from dragfree.waves.geometry import Geometry
from dragfree.waves.narrow_bands import ManyBinaries
from dragfree.waves.plane import PlaneWave
from dragfree.waves.population import COLUMNS, rows_of
from dragfree.waves.waveforms import BinaryWaveform
from tests.orbits.forms import LISA, save_columns

QUIET = {"dynamics.solver": "none", "noise.sources": [], "dynamics.warmup": 400}


def drawn(frequency, drift=0.0):
    random, count = np.random.default_rng(5), len(frequency)
    ra, inclination, polarisation, phase = random.uniform(0, np.pi, (4, count))
    return rows_of(
        frequency=np.array(frequency),
        drift=np.array(drift),
        amplitude=1e-24 / np.minimum(frequency, 0.02),  # so that each is about as loud in the links
        ra=2 * ra,
        dec=np.arcsin(random.uniform(-1, 1, count)),
        inclination=inclination,
        polarisation=polarisation,
        phase=2 * phase,
    )


def listed(rows):
    return [dict(zip(COLUMNS, row)) for row in rows.tolist()]


def direct(rows, geometry, time):
    binaries = [Binary(**each) for each in listed(rows)]
    return sum(PlaneWave(BinaryWaveform(each), each, geometry).links(time) for each in binaries)


def error(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


def catalogue(folder, rows):
    np.savetxt(folder / "binaries.txt", rows, header=" ".join(COLUMNS))
    return {"gravitational_waves.catalogue": str(folder / "binaries.txt")}


def test_tones_are_summed_down_to_zero_frequency_and_below():
    frequencies, random = np.array([0.0, 1e-4, -2e-3, 0.03, 0.125]), np.random.default_rng(1)
    amplitudes, time = random.normal(size=(5, 2, 3)), 2.0 * np.arange(-128, 128)
    expected = (
        (amplitudes[:, 0] + 1j * amplitudes[:, 1]).T @ np.exp(2j * np.pi * np.outer(frequencies, time))
    ).real
    tones = Tones(3, 256, 2.0)
    tones.add(frequencies, amplitudes)
    assert error(tones.samples(slice(None)), expected) < 3e-5


@pytest.mark.parametrize(
    ("preset", "frequency", "drift", "start", "length"),
    [
        ("", [1e-4, 3e-3], [0, 1e-16], 3e7, 1.1e6),
        ("", [0.0155, 1e-3], [-1e-12, 1e-14], 0, 6e5),
        ("", [1e-3, 0.02], [1e-7, -1e-7], -500, 2000),
        ("taiji", [0.9], [0], 3e7, 9000),
        ("tianqin", [1e-4, 0.0155], [0, 1e-13], 1e7, 4e4),
    ],
)
def test_the_sum_follows_the_direct_response_across_segments(preset, frequency, drift, start, length):
    geometry = Geometry(dragfree.Scenario.load(preset) if preset else dragfree.Scenario())
    rows, time = drawn(frequency, drift), start + np.sort(np.random.default_rng(2).uniform(0, length, 2000))
    source, expected = ManyBinaries(rows, geometry), direct(rows, geometry, time)
    assert len(source.segments(time[0], time[-1])) > 1
    assert error(source.links(time), expected) < 1e-4
    assert error(envelopes(rows, geometry, time).real.sum(axis=0), expected) < 2e-5
    received = np.abs(rows[:, :1] + rows[:, 1:2] * time).max()
    assert received < source.highest_frequency(time[0], time[-1]) < 1.1 * received


def test_a_crowd_is_parted_into_bands_and_none_is_lost():
    geometry, time = Geometry(dragfree.Scenario()), np.linspace(0, 3000, 50)
    rows = drawn(np.geomspace(1e-4, 5e-3, 1500), np.r_[1e-8, np.zeros(1499)])
    source = ManyBinaries(rows, geometry)
    assert {segment.band for segment in source.segments(0, 3000)} == {0, 1}
    assert error(source.links(time), envelopes(rows, geometry, time).real.sum(axis=0)) < 1e-4


def test_orbits_that_end_within_a_segment_are_not_extrapolated(tmp_path, monkeypatch):
    orbits = save_columns(tmp_path, LISA, 1000, 21)
    geometry = Geometry(dragfree.Scenario().replace({"orbits": orbits, "start": 0, "duration": 2e4}))
    rows, time = drawn([5e-3]), np.linspace(-200, 2e4 + 200, 500)
    expected, asked, at = direct(rows, geometry, time), [], geometry.at
    monkeypatch.setattr(geometry, "at", lambda nodes: asked.extend(nodes) or at(nodes))
    assert error(ManyBinaries(rows, geometry).links(time), expected) < 1e-4
    assert 0 <= min(asked) < max(asked) <= 2e4


@pytest.mark.parametrize("frequency", [1e-4, 0.7])
def test_a_catalogue_gives_the_tdi_of_the_same_binaries_listed(tmp_path, frequency):
    """At 0.1 mHz TDI weakens the wave 1e4 times, but not an error at a higher frequency."""
    rows, base = drawn([frequency]), dragfree.Scenario().replace({**QUIET, "duration": 3000})
    fast, each = (
        dragfree.run(base.replace(changes), until="tdi", workers=1).tdi.X.values
        for changes in (catalogue(tmp_path, rows), {"gravitational_waves.binaries": listed(rows)})
    )
    assert error(fast, each) < 1e-4


def test_each_segment_is_one_task_and_no_bit_depends_on_chunks_workers_or_duration(tmp_path, monkeypatch):
    computed, compute = [], ManyBinaries.compute
    monkeypatch.setattr(
        ManyBinaries, "compute", lambda self, each: computed.append(each) or compute(self, each)
    )
    waves = catalogue(tmp_path, drawn([2e-3, 5e-3], [0, 5e-10]))  # in hops of 16384 s
    base = dragfree.Scenario().replace({**QUIET, **waves, "duration": 15000, "execution.chunk": 2000})
    whole = dragfree.run(base, until="beatnotes", workers=2).beatnotes.isi.values
    assert [segment.number for segment in sorted(computed)] == [0, 1]

    # As on a cluster, the chunks find nothing that the segments' own tasks left behind.
    binary_sets._source.cache_clear()
    monkeypatch.setattr(
        "dragfree.stages.wave_segments.WaveSegment.compute",
        lambda self, scenario: compute(binary_sets.binary_sources(scenario)[self.key], self.segment),
    )
    shorter = base.replace({"duration": 13000, "execution.chunk": 5000})
    part = dragfree.run(shorter, until="beatnotes", workers=1).beatnotes.isi.values
    assert len(computed) == 2
    assert part.any() and np.array_equal(part, whole[: len(part)])
