"""One spacecraft's recovery, judged on its true motion."""

import numpy as np
import pytest

from dragfree import InputError, Scenario
from dragfree.control.recovery.checks import check_recovery
from dragfree.control.recovery.trial import fly_trial
from dragfree.scenario.presets import STRONGEST_IMPACT, WEAK_IMPACT
from dragfree.scenario.recovery import STRATEGIES
from dragfree.spacecraft.thrusters import make_thrusters
from dragfree.studies.recovery_monte_carlo import PUBLISHED_STRONGEST

STRONGEST, WEAK = (np.concatenate(list(impact.values())) for impact in (STRONGEST_IMPACT, WEAK_IMPACT))


def trial(strategy, impulse=STRONGEST, rate=100, **recovery):
    return fly_trial(Scenario(dynamics={"rate": rate}, recovery={"strategy": strategy, **recovery}), impulse)


@pytest.fixture(scope="module")
def strongest():
    return {strategy: trial(strategy) for strategy in STRATEGIES}


@pytest.mark.parametrize("strategy", [1, 2, 3])
def test_the_strongest_impact_is_within_a_factor_of_two_of_the_paper(strongest, strategy):
    o = strongest[strategy]
    ours = np.array(
        [o.sc_recovery_time, o.tm_recovery_time, 1e6 * o.attitude_peak.max(), 1e6 * o.position_peak.max()]
    )
    assert (ours < 2 * np.array(PUBLISHED_STRONGEST[str(strategy)])).all()
    assert (ours[:2] >= [strongest[2].sc_recovery_time, strongest[2].tm_recovery_time]).all()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_times_that_the_law_reports_are_true_and_the_return_is_smooth(strongest, strategy):
    outcome = strongest[strategy]
    attitude, *masses = np.linalg.norm(outcome.track.reshape(-1, 3, 3), axis=2).T
    offset = np.max(masses, axis=0)
    assert (outcome.failure, outcome.triggers) == ("", 1)
    assert (
        outcome.sc_recovery_time - 3
        < np.flatnonzero(attitude > 2.1e-6)[-1] + 1
        < outcome.sc_recovery_time + 1.1
    )
    assert offset[int(outcome.tm_recovery_time) + 1 :].max() < 3.56e-6
    assert attitude[int(outcome.science_time) :].max() < 2e-8
    assert offset[int(outcome.science_time) :].max() < 2e-7


def test_fast_is_close_to_the_limit_of_the_thrusters(strongest):
    thrusters = make_thrusters(Scenario().hardware)
    stopping = abs(thrusters.thrust_from_wrench @ STRONGEST).max() / thrusters.swing
    least = (1 + np.sqrt(2)) * stopping  # bang-bang, back to where the impact struck
    assert 0.8 * least < strongest["fast"].tm_recovery_time < 1.2 * least
    assert strongest["fast"].science_time < 100


def test_the_earlier_gains_damp_half_as_well(strongest):
    assert 1.4 < trial(2, gains="virdis").sc_recovery_time / strongest[2].sc_recovery_time < 2.2


def test_strategy_1_alone_flies_without_the_acquisition_sensor():
    yaw = {strategy: trial(strategy, [0, 0, 0, 0, 4e-3, 0]).attitude_peak[2] for strategy in (1, 3)}
    assert yaw[1] > 2 * yaw[3]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_default_rate_recovers_as_the_published_one_does(strongest, strategy):
    slow = trial(strategy, rate=16)
    assert slow.sc_recovery_time == pytest.approx(strongest[strategy].sc_recovery_time, rel=0.2)


@pytest.mark.parametrize("rate", [16, 100])
def test_the_weak_impact_is_left_to_science_mode(rate):
    outcome = trial(2, WEAK, rate)
    assert (outcome.triggers, outcome.science_time) == (0, 0)
    assert np.array_equal(outcome.track, trial("none", WEAK, rate).track)


@pytest.mark.parametrize(("share", "triggers"), [(0.7, 0), (1.3, 1)])
def test_the_detector_has_the_published_thresholds(share, triggers):
    turning = [0, 0, 0, 0, 0, share * 3.36e-6 * 1000]
    assert trial("fast", turning).triggers == triggers
    probe = 2e-3 * np.eye(6)[2]
    pushing = probe * share * 5.45e-6 / trial("none", probe).position_peak.max()
    assert trial("fast", pushing).triggers == triggers


def test_impacts_beyond_the_limits_fail_with_their_cause():
    caged = trial("fast", [0, 0, 0.3, 0, 0, 0])
    assert caged.failure == "a test mass met its cage"
    assert np.isnan(caged.sc_recovery_time)
    assert caged.position_peak.max() == pytest.approx(2e-3, rel=0.01)
    assert "gave up after 50 s" in trial(1, time_limit=50).failure


@pytest.mark.parametrize(("written", "meant"), [("2", 2), (2.0, 2), (np.int64(3), 3), ("fast", "fast")])
def test_ways_to_write_a_strategy(written, meant):
    strategy = Scenario.load("science", {"recovery.strategy": written}).recovery.strategy
    assert (strategy, type(strategy)) == (meant, type(meant))


@pytest.mark.parametrize(
    ("key", "value", "named"),
    [
        *(("recovery.strategy", value, None) for value in (True, 0, 4, 2.5, "quick", [2])),
        ("dynamics.rate", 8, None),
        ("dynamics.rate", 200, None),
        ("dynamics.limits", False, None),
        ("recovery.gains", "virdis", None),
        ("recovery.end_position", 6e-6, None),
        ("recovery.trigger_position", 1e-3, None),
        ("noise.dws", 1e-7, "recovery.trigger_rate"),
        ("guidance", [{"coordinate": "y1", "amplitude": 1e-5, "frequency": 1e-3}], None),
    ],
)
def test_refusals(key, value, named):
    with pytest.raises(InputError, match=named or key):
        check_recovery(Scenario.load("science", {"recovery.strategy": 1, key: value}))
