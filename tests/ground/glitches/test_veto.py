"""Waves are told from glitches: by their surroundings, by the null channel and by the telemetry."""

import numpy as np
import pytest

import dragfree
from benchmarks import mergers as bench
from dragfree.ground.glitches import scan
from dragfree.ground.glitches.band import measured_excess
from dragfree.ground.glitches.errors import Estimate
from dragfree.ground.glitches.evident import evident_waves
from dragfree.ground.glitches.fit import Shapelet, fit_shapelets
from dragfree.ground.glitches.ringing import impact_ringing
from dragfree.ground.glitches.rivals import _cancel
from dragfree.ground.glitches.search import Glitch
from dragfree.ground.glitches.steady import steady_sky
from dragfree.ground.glitches.templates import Block, Window
from dragfree.ground.glitches.transients import transients
from dragfree.ground.glitches.veto import review, spared, witnessed
from dragfree.ground.glitches.witness import shown_share
from dragfree.stages.memory import compute_stages
from dragfree.tdi.combinations import AET_FROM_XYZ

SKY = dragfree.Scenario(
    duration=6e4,
    dynamics={"solver": "none"},
    output={"rate": 1 / bench.STEP},
    gravitational_waves={"foreground": 1},
)
PEAK = 4e4


@pytest.fixture(scope="module")
def sky():
    drawn = dragfree.draw_noise(SKY, waves=True)
    return bench.Bench(SKY, np.array([drawn[name].values for name in "XYZ"]))


def chirp(sky, highest, snr, ellipse=0.5):
    """An inspiral that levels off at a frequency and rings down, as the acceleration of two arms."""
    age = (sky.time - PEAK) * highest
    speed = (1 + np.logaddexp(0, -2 * age) / 2) ** (-3 / 8)
    wave = speed ** (8 / 3) * np.exp(
        -np.logaddexp(0, 2 * age) / 2 + 2j * np.pi * highest * bench.STEP * np.cumsum(speed)
    )
    wave *= speed * np.minimum(sky.time / 5000, 1) ** 2  # TDI takes one more derivative
    xyz = AET_FROM_XYZ.T @ np.array([wave.real, ellipse * wave.imag, 0 * age])
    return xyz * snr / np.linalg.norm(sky.white(xyz))


def whitened(sky, added):
    raw = (
        AET_FROM_XYZ @ sky.band.slowed(np.pad(sky.noise + added, ((0, 0), (sky.band.reach,) * 2)))[:, 20:-20]
    )
    valid = np.ones(raw.shape[1], bool)
    whitener = sky.band.whitener(measured_excess(sky.band.whitener().whitened(raw, valid), valid))
    return Block(sky.band, whitener, sky.stores["orbits"], 0, valid), whitener.whitened(raw, valid)


@pytest.mark.parametrize(("highest", "snr", "ellipse"), [(4e-4, 300, 0.0), (8e-3, 3000, 0.5)])
def test_a_loud_chirp_stays_whole_and_is_one_row(sky, highest, snr, ellipse):
    events, subtracted = sky.search(chirp(sky, highest, snr, ellipse))
    assert [event.reason for event in events] == ["wave"]
    if highest > 1e-3:  # a slow inspiral that fills so short a run is partly taken for noise
        assert events[0].snr == pytest.approx(snr, rel=0.3, abs=0)
    assert not subtracted.any()


def test_glitches_that_were_fitted_to_a_chirp_are_put_back(sky):
    block, white = whitened(sky, chirp(sky, 6e-4, 500, ellipse=0.0))
    window = Window(block, 0, 4096)
    guesses = [Shapelet(2, PEAK - 320 + lag, 200.0) for lag in (-1800, -900, 0, 700)]
    fitted = fit_shapelets(window, window.cut(white), guesses)
    glitches = [Glitch(each, fitted.model(i), 0) for i, each in enumerate(fitted.shapelets)]
    assert fitted.chi_square < 0.7 * np.sum(white**2)
    verdict = review(block, white, glitches, 7.5**2)
    assert (verdict.clear, verdict.amid, len(verdict.transients)) == ([], [], 1)


@pytest.mark.parametrize(("highest", "velocity", "decay"), [(4e-4, 1e-11, 2.0), (8e-3, 6e-11, 600.0)])
def test_a_glitch_comes_out_of_a_merger_that_does_not_cover_its_band(sky, highest, velocity, decay):
    wave, glitch = chirp(sky, highest, 500), sky.glitches([(PEAK - 300, 1, velocity, decay)])
    events, subtracted = sky.search(wave + glitch)
    assert sorted(event.reason for event in events) == ["", "wave"]
    assert np.linalg.norm(sky.white(glitch - subtracted)) < 10 < np.linalg.norm(sky.white(glitch)) / 8


def test_glitches_that_look_like_a_wave_together_are_all_found(sky):
    rows = [
        (PEAK, 1, 6e-11, 26.0),
        (PEAK + 143, 3, -6e-11, 5.0),
        (2e4, 5, 3e-10, 900.0),
        (20800, 1, -9e-11, 230.0),
    ]
    added = sky.glitches(rows)
    block, white = whitened(sky, added)
    window = Window(block, 0, 4096)
    assert evident_waves(window, window.cut(white)).any()
    events, subtracted = sky.search(added)
    assert [event.reason for event in events] == [""] * 4
    assert np.linalg.norm(sky.white(added - subtracted)) < 8


@pytest.mark.parametrize(("snr", "lag", "spoils"), [(300, 900, True), (3000, 900, False), (300, -900, False)])
def test_only_a_faint_echo_after_a_glitch_is_marked_and_only_where_it_lies(sky, snr, lag, spoils):
    pulse = np.exp(-(((sky.time - PEAK - lag) / 300) ** 2) / 2) * np.sin(2 * np.pi * 1e-3 * sky.time)
    xyz = np.outer(AET_FROM_XYZ[0], pulse)
    block, white = whitened(sky, xyz * snr / np.linalg.norm(sky.white(xyz)))
    window, glitch = Window(block, 0, 4096), PEAK - 320
    (left,) = transients(window, window.cut(white), [(glitch - 250, glitch + 450, 1e5**2)], 60.0)
    assert bool(left.spoiled) == spoils
    if spoils:
        assert (
            left.spoiled[0] < left.time - 600 and left.time + 600 < left.spoiled[1] < left.spoiled[0] + 4000
        )


def test_a_faint_glitch_is_subtracted_only_among_others_and_away_from_waves(sky, monkeypatch):
    faint = sky.glitches([(PEAK - 15000, 1, 1e-12, 5.0)])
    faint *= 5.5 / np.linalg.norm(sky.white(faint))
    assert sky.search(faint)[0] == []
    added = faint + sky.glitches([(time, 2, 2e-12, 5.0) for time in (1e4, 1.4e4, 1.8e4)])
    events, subtracted = sky.search(added)
    assert len(events) == 4 and events[3].snr < 7.5
    assert np.linalg.norm(sky.white((added - subtracted) * (sky.time > 2.2e4))) < 3.5
    burst = chirp(sky, 3e-3, 60) * np.exp(-(((sky.time - PEAK) / 2000) ** 2))
    assert [event.reason for event in sky.search(added + burst)[0]] == ["", "", "", "wave"]
    monkeypatch.setattr(bench, "THRESHOLD", 8.0)
    assert len(sky.search(added)[0]) == 3


def test_a_train_of_faint_glitches_is_not_taken_for_a_wave(sky):
    sizes = [(1, 8), (4, -7), (1, -9), (4, 10), (4, 7), (1, 8), (4, -8)]
    train = sky.glitches([(PEAK + 190 * i, m, 1e-13 * v, 5.0) for i, (m, v) in enumerate(sizes)])
    events, subtracted = sky.search(train)
    assert [event.reason for event in events] == [""] * 7
    assert np.linalg.norm(sky.white(train - subtracted)) < 7 < np.linalg.norm(sky.white(train)) / 3


def test_the_lines_of_a_week_are_predicted_without_a_glitch_among_them(sky):
    random, size = np.random.default_rng(0), 40000
    valid, whitener = np.abs(np.arange(size) - 9000) > 500, sky.band.whitener()
    inverse = np.linalg.inv(whitener.gain(size)[..., : size // 2 + 1].transpose(2, 0, 1))

    def unwhitened(white):
        return np.fft.irfft(np.einsum("fcw,wf->cf", inverse, np.fft.rfft(white)))

    lines, pulse = np.zeros((2, 3, size))
    for cycles, angles in zip(random.uniform(0.02, 0.1, 300), random.uniform(0, 7, (300, 2, 1))):
        lines[:2] += 0.2 * np.cos(2 * np.pi * cycles * np.arange(size) + angles)
    pulse[0, 30000:30016] = 4 * np.sin(2 * np.pi * np.arange(16) / 16)
    noise = random.normal(size=(3, size)) + np.outer([1, 0, 0], np.linspace(-5, 5, size))  # with a drift
    alone, both = (
        whitener.whitened(steady_sky(sky.band, unwhitened(noise + lines + each), valid), valid)
        for each in (0, pulse)
    )
    assert np.std((lines - alone)[:, valid]) < 0.6 * np.std(lines)
    assert abs(np.vdot(both - alone, pulse)) < 0.05 * np.vdot(pulse, pulse)
    assert not np.any(steady_sky(sky.band, unwhitened(random.normal(size=(3, size))), valid))


def test_the_measured_noise_has_the_foreground_and_not_the_merger(sky):
    tone = np.outer([1, 0, 0], np.sin(2 * np.pi * 1.5e-3 * 16 * np.arange(3000)))
    whiteners = (
        sky.band.whitener(),
        *(whitened(sky, snr * chirp(sky, 3e-3, 1))[0].whitener for snr in (0, 3000)),
    )
    model, quiet, loud = (np.linalg.norm(w.whitened(tone, np.ones(3000, bool))) for w in whiteners)
    with_sky, without = (
        dragfree.noise_covariance(SKY, [1.5e-3], "AET", waves=on).values[0, 0, 0].real for on in (True, False)
    )
    assert (model / quiet) ** 2 == pytest.approx(with_sky / without, rel=0.35, abs=0)
    assert loud == pytest.approx(quiet, rel=0.25, abs=0)


def test_only_what_starts_suddenly_rings_like_an_impact():
    random, samples = np.random.default_rng(0), np.arange(600)
    white = random.normal(size=(3, 600)) + 30 * (-1.0) ** samples * (np.abs(samples - 400) < 10)
    assert len(impact_ringing(white)) == 1
    white[:2] += 30 * np.sin(samples / 2) * (samples < 400)
    assert impact_ringing(white) == []


def test_what_is_strong_in_the_null_channel_is_of_the_instrument(sky):
    pulse = np.exp(-(((sky.time - PEAK) / 300) ** 2)) * np.sin(2 * np.pi * 4e-3 * sky.time)
    reasons = []
    for direction in ([1, 0, 0], [1, 0, 0.05]):
        xyz = np.outer(AET_FROM_XYZ.T @ direction, pulse)
        reasons += [event.reason for event in sky.search(xyz * 200 / np.linalg.norm(sky.white(xyz)))[0]]
    assert reasons == ["wave", "instrument"]


def as_event(each):
    return scan.Event(Estimate(np.array([each.time, each.velocity, each.decay]), np.ones(3)), 1e3, each)


def test_the_telemetry_shows_a_force_and_rules_out_one_that_is_not_there():
    flown = {"time": 2500.0, "mosa": "13", "velocity": 2e-10, "decay": 50.0}
    scenario = dragfree.Scenario(duration=1e4, dynamics={"warmup": 400}, glitches={"events": [flown]})
    inputs, real = compute_stages(scenario, "dynamics"), Shapelet(3, 2500.0, 50.0, 2e-10)
    assert shown_share(scenario, inputs, real)[0] == pytest.approx(1, rel=0.1, abs=0)
    far_end, imitated, faint = real._replace(mosa=2), real._replace(time=7e3), Shapelet(3, 7e3, 50.0, 1e-13)
    verdicts = [witnessed([as_event(each)], scenario, inputs)[0] for each in (real, far_end, imitated, faint)]
    assert [event.reason for event in verdicts] == ["", "", "telemetry", ""]
    assert verdicts[2].shapelet is None


def test_a_glitch_whose_tail_reaches_a_protected_span_is_left_in():
    events = [as_event(Shapelet(0, 1e4, decay, 1e-12)) for decay in (1.0, 1000.0)]
    assert [event.reason for event in spared(events, [(2e4, 3e4)])] == ["", "protected"]


def test_what_all_three_arms_share_does_not_count_as_motion():
    same = [Shapelet(mosa, 1e4, 20.0, 1e-11) for mosa in range(3)]
    assert [_cancel(same[:count]) for count in (1, 2, 3)] == [False, False, True]
