"""Locks, offsets and clocks, against the published chains and closed forms."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.constants import au, c

from dragfree import Scenario
from dragfree.constellation import ADJACENT, CENTRAL_FREQUENCY, DISTANT, MOSAS
from dragfree.numerics.interpolation import delayed
from dragfree.optics.assembly import offsets_of
from dragfree.optics.locking import LOCK_REACH, apply_locks, lock_sources
from dragfree.orbits.trajectories import GM_SUN
from dragfree.scenario.chain import LOCKS
from dragfree.stages.orbits import trajectories

# LISA Instrument 2.3, for the primary laser 12.
CHAINS = {
    "N1": "12 21 23, 12 13 31 32",
    "N2": "12 21 23 32, 12 13 31",
    "N3": "12 21 23 32 31, 12 13",
    "N4": "12 21, 12 13 31 32 23",
    "N5": "12 13 31 32 23 21",
    "N6": "12 21 23 32 31 13",
}


@pytest.mark.parametrize("primary", MOSAS)
def test_one_rule_gives_the_published_chains(primary):
    renamed = str.maketrans("123", primary + str(6 - sum(map(int, primary))))
    for name, text in CHAINS.items():
        chains = [chain.split() for chain in text.translate(renamed).split(",")]
        expected = {later: earlier for chain in chains for earlier, later in pairwise(chain)}
        assert {MOSAS[a]: MOSAS[b] for a, b in lock_sources(f"{name}-{primary}").items()} == expected


@pytest.mark.parametrize("lock", LOCKS)
def test_locked_beat_notes_read_zero(lock):
    beats = np.random.default_rng(1).standard_normal((3, 6, 700))
    apply_locks(lock, beats, lambda sent, link: delayed(sent, np.full(700, 33.2)))
    silent = np.abs(beats[..., LOCK_REACH[0] : -LOCK_REACH[1]]).max(axis=-1) < 1e-12
    held = {(0 if source == DISTANT[laser] else 2, laser) for laser, source in lock_sources(lock).items()}
    assert set(zip(*np.nonzero(silent))) == held
    assert len(held) == {"six": 0, "three": 3}.get(lock, 5)


def test_a_glitch_at_a_transponder_comes_back_one_light_time_later():
    beats = np.zeros((3, 6, 700))
    beats[0, MOSAS.index("21"), 400] = 1
    apply_locks("N1-12", beats, lambda sent, link: np.roll(sent, 32))
    np.testing.assert_allclose(beats[0, MOSAS.index("12")], np.arange(700) == 432, atol=1e-9)


@pytest.mark.parametrize("lock", ["N1-12", "N6-32", "three"])
def test_offsets_hold_the_plan_and_close_on_the_doppler_shifts(lock):
    scenario = Scenario.load("end-to-end", {"lasers.lock": lock, "duration": 3e7})
    time = np.linspace(0, 3e7, 7)
    found = offsets_of(scenario).on_clocks(time)
    for laser, source in lock_sources(lock).items():
        beat = found["isi_offset" if source == DISTANT[laser] else "rfi_offset"][laser]
        np.testing.assert_allclose(beat, scenario.lasers.beat_offsets[laser], atol=1e-6, rtol=0)
    np.testing.assert_allclose(found["rfi_offset"], -found["rfi_offset"][list(ADJACENT)], atol=1e-6, rtol=0)
    position, velocity, _ = trajectories(scenario).motion(scenario.start + time)
    arm, parting = position[:, 0] - position[:, 1], velocity[:, 0] - velocity[:, 1]
    speed = np.sum(arm * parting, axis=1) / np.linalg.norm(arm, axis=1)
    round_trip = found["isi_offset"][0] + found["isi_offset"][5]
    np.testing.assert_allclose(round_trip, -2 * CENTRAL_FREQUENCY * speed / c, atol=200)
    assert np.abs(round_trip).max() > 1e6


def test_proper_time_loses_half_a_second_a_year():
    year = 365.25636 * 86400
    timing = offsets_of(Scenario(duration=year, clocks={"proper_time": True})).timing
    assert timing.ahead(1, np.array([year])) == pytest.approx(-1.5 * GM_SUN / (au * c**2) * year, rel=1e-4)
