"""Catalogues of glitches, and the population against Pathfinder's catalogue."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from dragfree import InputError, Scenario
from dragfree.events.glitch_population import clustered_arrivals
from dragfree.events.glitches import glitch_schedule
from dragfree.events.tables import select

FLIGHT = Path(__file__).parents[3] / "shared" / "pathfinder"
LONG = Scenario(duration=3e8, glitches={"population": "pathfinder"})
HEADER = "time,mosa,velocity,decay\n"


@pytest.fixture(scope="module")
def drawn():
    return glitch_schedule(LONG)


def intervals_of(glitches, spacecraft=1):
    return np.diff(glitches.time[glitches.mosa // 10 == spacecraft])


def test_the_rate_the_clustering_and_the_medians_are_pathfinders(drawn):
    """Against the summary of the catalogue: 4.3 a day, a deviation of 2.5 means, 0.45 s and 0.31 pm/s."""
    intervals = np.concatenate([intervals_of(drawn, n) for n in (1, 2, 3)])
    assert 86400 / intervals.mean() == pytest.approx(4.3, rel=0.1)
    assert intervals.std() / intervals.mean() == pytest.approx(2.5, rel=0.1)
    assert np.corrcoef(np.log(intervals[1:]), np.log(intervals[:-1]))[0, 1] > 0.5
    assert np.median(drawn.decay) == pytest.approx(0.45, rel=0.2)
    assert np.median(abs(drawn.velocity)) / 3.1e-13 == pytest.approx(1, rel=0.1)
    assert np.unique(drawn.mosa, return_counts=True)[1] / len(drawn.time) == pytest.approx([1 / 6] * 6, 0.15)
    assert abs(np.sign(drawn.velocity).mean()) < 0.02


def test_the_distributions_are_those_of_the_catalogue(drawn):
    if not FLIGHT.exists():
        pytest.skip("Pathfinder's catalogue is absent")
    [intervals], [events] = (FLIGHT.glob(f"*{name}_ordinary.txt") for name in ("intervals", "parameters"))
    decay, velocity, _ = np.loadtxt(events).T
    pairs = [(intervals_of(drawn), np.loadtxt(intervals)[:, 0]), (abs(drawn.velocity), abs(velocity))]
    for ours, theirs in pairs:
        assert stats.ks_2samp(ours, theirs).statistic < 0.07  # the 5% level for 377 events
    # The catalogue's decays lie on a grid, with many ties, so they are compared in bins.
    ours, theirs = (np.bincount(np.digitize(d, [0.2, 1, 10, 30, 300])) for d in (drawn.decay, decay))
    assert stats.chisquare(theirs, ours * theirs.sum() / ours.sum()).pvalue > 0.05
    listed = glitch_schedule(LONG.replace({"duration": 1e7, "glitches.shapes": events}))
    assert set(zip(listed.decay, listed.velocity)) <= set(zip(decay, velocity))
    with pytest.raises(InputError, match=r"glitches\.shapes"):
        glitch_schedule(Scenario(glitches={"catalogue": str(events)}))


def test_the_first_day_has_the_rate_of_any_other():
    random = np.random.default_rng(1)
    counts = [len(clustered_arrivals(random, 86400.0)) for _ in range(2000)]
    assert np.mean(counts) == pytest.approx(4.3, rel=0.15)
    assert np.var(counts) > 5 * np.mean(counts)


def test_a_longer_run_keeps_the_glitches_and_the_factor_compresses_them(drawn):
    short = glitch_schedule(LONG.replace({"duration": 1e6}))
    np.testing.assert_array_equal(np.array(short), np.array(select(drawn, drawn.time < 1e6)))
    fast = glitch_schedule(LONG.replace({"duration": 1e4, "glitches.rate_factor": 100}))
    np.testing.assert_allclose(100 * fast.time, short.time)
    with pytest.raises(InputError, match="rate_factor"):
        glitch_schedule(LONG.replace({"glitches.rate_factor": 100}))


def test_a_catalogue_joins_the_listed_events_and_can_lend_its_shapes(tmp_path, caplog):
    path = tmp_path / "glitches.csv"
    path.write_text("Decay (s);MOSA;time;velocity [m/s]\n2,5;21;30;-1e-12\n1;13;2e5;3e-12\n")
    event = {"time": 40, "mosa": "12", "velocity": 2e-12, "decay": 10}
    glitches = glitch_schedule(Scenario(glitches={"catalogue": path, "events": [event]}))
    assert np.array(glitches).T.tolist() == [[30, 21, -1e-12, 2.5], [40, 12, 2e-12, 10]]
    lent = glitch_schedule(LONG.replace({"duration": 1e6, "glitches.shapes": path}))
    assert set(zip(lent.velocity, lent.decay)) == {(-1e-12, 2.5), (3e-12, 1)}
    assert not len(glitch_schedule(Scenario(duration=20, glitches={"catalogue": path})).time)
    assert "no glitch falls" in caplog.text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER + "1,11,1e-12,1", "row 2, column mosa"),
        (HEADER + "-1,12,1e-12,1", "row 2, column time"),
        (HEADER + "1,12,2,1", "row 2, column velocity"),
        (HEADER + "1,12,1e-12,-1", "row 2, column decay"),
        ("time,mosa,velocity (pm),decay\n1,12,1,1", "cannot be converted to m/s"),
    ],
)
def test_bad_catalogues_are_named(tmp_path, text, words):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        glitch_schedule(Scenario(glitches={"catalogue": tmp_path / "bad.csv"}))
