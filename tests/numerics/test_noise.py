import math
import zlib

import numpy as np
import pytest
from scipy import signal, stats

from dragfree.numerics.noise import BLOCK, FlickerNoise, RandomWalk, ShapedNoise, WhiteNoise
from dragfree.numerics.normals import _table, consecutive_bits, fill_normal, random_bits, standard_normal


def test_normals_follow_the_normal_law_into_the_tails():
    values = standard_normal(random_bits(1, (1, 2)), (8_000_000,))
    edges = np.concatenate([[-np.inf, -4.3, -4.0], np.linspace(-3.7, 3.7, 371), [4.0, 4.3, np.inf]])
    counts = np.bincount(np.searchsorted(edges, values) - 1)
    assert stats.chisquare(counts, values.size * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3
    assert abs(np.mean(values[1:] * values[:-1])) < 4 / np.sqrt(values.size)


@pytest.mark.parametrize(("seed", "key"), [(0, ()), (1, (2, 3_000_000_000, 0)), (2**63 - 1, (1, 2**40 + 5))])
def test_the_bits_are_those_of_numpys_generator(seed, key):
    """All but the 1.5% that leave a layer's core are a word's upper bits times the width of its layer."""
    words = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)).random_raw(5000).view(np.int32)
    expected = ((words >> 8) + 0.5) * 2.0**-23 * _table()[0][words & 255]
    assert np.mean(standard_normal(random_bits(seed, key), (10_000,)) == expected) > 0.985


def plain_ziggurat(generator, size):
    """One number at a time, with no shortcut. All take their first half of a word before any takes more."""
    (edges, heights), out = _table()[:2].tolist(), []
    for word in generator.random_raw(size // 2).view(np.int32).tolist():
        while True:
            layer = word & 255
            x = ((word >> 8) + 0.5) * 2.0**-23 * edges[layer]
            if abs(x) < edges[layer + 1]:
                break
            halves = generator.random_raw(1).view(np.int32).tolist()
            first, second = ((half + 2**31 + 0.5) / 2**32 for half in halves)
            if layer == 0:
                excess = -math.log(first) / edges[1]
                if -2 * math.log(second) > excess**2:
                    x = math.copysign(edges[1] + excess, x)
                    break
            elif heights[layer] + first * (heights[layer + 1] - heights[layer]) < math.exp(-x * x / 2):
                break
            else:
                word = halves[1]
        out.append(x)
    return out


@pytest.mark.parametrize(("parts", "size"), [(1, 2), (2, 62), (3, 64), (4, 1024), (9, 2150), (5, 100_000)])
def test_every_draw_is_that_of_a_plain_ziggurat(parts, size):
    lasts = range(2**32, 2**32 + parts)
    drawn = fill_normal(consecutive_bits(5, (1, 2, lasts[0]), parts), np.empty((parts, size)))
    for last, own in zip(lasts, drawn):
        generator = np.random.SFC64(np.random.SeedSequence(5, spawn_key=(1, 2, last)))
        np.testing.assert_array_equal(own, plain_ziggurat(generator, size))


def test_the_bits_move_on_by_a_fixed_number_of_words():
    bits, generator = random_bits(3, (4,)), np.random.SFC64(np.random.SeedSequence(3, spawn_key=(4,)))
    standard_normal(bits, (100, 16))
    generator.random_raw((1600 + 100 + 257) // 2)
    np.testing.assert_array_equal(bits, generator.state["state"]["state"])


@pytest.mark.parametrize(
    ("first", "lasts"),
    [(-2, (3, 1, 0, 2, 4)), (-66, (131, 129, 127)), (63, (126, 128)), (2**31 - 1, (2**32 - 2, 2**32))],
)
def test_a_block_of_a_stream_has_the_generator_of_its_number(first, lasts):
    drawn = WhiteNoise(7, 2, "thrust", 1).draw(first * BLOCK, (first + len(lasts)) * BLOCK)
    for last, block in zip(lasts, drawn.reshape(-1, BLOCK)):
        sequence = np.random.SeedSequence(7, spawn_key=(2, zlib.crc32(b"thrust"), last))
        np.testing.assert_array_equal(block, plain_ziggurat(np.random.SFC64(sequence), BLOCK))


@pytest.mark.parametrize("channels", [1, 2, 3, 6])
def test_a_walk_is_the_sum_of_its_white_noise_and_a_drift_in_each_block(channels):
    steps = np.diff(RandomWalk(7, 2, "test", channels).draw(-1, 2 * BLOCK), axis=0)
    drifts = (steps - WhiteNoise(7, 2, "test", channels).draw(0, 2 * BLOCK)).reshape(2, BLOCK, channels)
    assert np.ptp(drifts, axis=1).max() < 1e-11


@pytest.mark.parametrize("kind", [WhiteNoise, RandomWalk])
def test_a_stream_is_the_same_however_it_is_read(kind):
    whole = kind(7, 2, "thrust", 3).draw(-BLOCK - 5, 2 * BLOCK + 9)
    late, early = (kind(7, 2, "thrust", 3).draw(*span) for span in ((100, 2 * BLOCK + 9), (-BLOCK - 5, 100)))
    np.testing.assert_array_equal(np.vstack([early, late]), whole)


def test_streams_of_other_seeds_spacecraft_sources_and_times_are_independent():
    keys = [(1, 1, "thrust"), (2, 1, "thrust"), (1, 2, "thrust"), (1, 1, "laser")]
    series = [WhiteNoise(*key, 1).draw(n * BLOCK, (n + 1) * BLOCK)[:, 0] for key in keys for n in (-1, 0, 1)]
    assert np.abs(np.corrcoef(series) - np.eye(12)).max() < 4.5 / np.sqrt(BLOCK)


def test_a_walk_has_unit_steps_across_its_blocks_and_spreads_as_a_walk():
    walk = RandomWalk(1, 1, "test", 300).draw(-BLOCK - 1, BLOCK + 1)
    steps = np.diff(walk, axis=0)
    assert steps.var() == pytest.approx(1, abs=0.005)
    assert steps[[0, BLOCK, 2 * BLOCK]].var(axis=1) == pytest.approx(1, abs=0.3)
    assert walk[[0, BLOCK + BLOCK // 2, -1]].var(axis=1) / BLOCK == pytest.approx([1, 0.5, 1], rel=0.3)


def test_shaped_noise_has_its_density():
    shape = (0.02, 1.0, 3.0, 5.0)
    data = ShapedNoise((1, 1, "test"), 4, shape, 16).draw(0, 2**20)
    frequency, psd = signal.welch(data, 16, ("kaiser", 14), 2**15, 3 * 2**13, axis=0)
    s = 2j * np.pi * frequency[1:]
    ratio = psd[1:].mean(axis=1) / np.abs(np.polyval(shape[::-1], s) / s) ** 2
    assert [ratio[a:b].mean() for a, b in ((8, 50), (50, 300), (300, 1000))] == pytest.approx(
        [1, 1, 1], abs=0.04
    )


@pytest.mark.parametrize("channels", [1, 6])
def test_shaped_noise_is_differences_of_its_walk_and_the_same_block_by_block(channels):
    def shaped():
        return ShapedNoise((1, 1, "test"), channels, (0.02, 1.0, 3.0, 5.0), 2)

    walk, whole = RandomWalk(1, 1, "test", channels).draw(-3 * BLOCK - 3, 2 * BLOCK), shaped()
    first, second, third = (np.diff(walk, order, axis=0) for order in (1, 2, 3))
    expected = (
        0.01 * (walk[1:-2] + walk[2:-1]) / 2 + first[1:-1] + 3 * (second[:-1] + second[1:]) + 20 * third
    )
    np.testing.assert_allclose(whole.draw(-3 * BLOCK, 2 * BLOCK), expected, rtol=0, atol=1e-9)
    for stream in (shaped, lambda: whole):
        blocks = [stream().draw(n * BLOCK, (n + 1) * BLOCK) for n in range(-3, 2)]
        np.testing.assert_array_equal(np.vstack(blocks), shaped().draw(-3 * BLOCK, 2 * BLOCK))


def test_flicker_noise_falls_as_one_over_f_and_can_be_read_anywhere():
    series = FlickerNoise(1, 1, "flicker", 8).draw(-(2**18), 2**18)
    frequency, psd = signal.welch(series, 1.0, "hann", 2**15, axis=0)
    for low in (3e-4, 1e-3, 3e-3, 1e-2):
        band = (frequency > low) & (frequency < 3 * low)
        assert np.mean((psd[band].mean(axis=1) + 2.9) * frequency[band]) == pytest.approx(1, abs=0.04)
    again = FlickerNoise(1, 1, "flicker", 8).draw(100_000, 100_010)
    np.testing.assert_array_equal(again, series[2**18 + 100_000 :][:10])


def test_a_walk_is_unbroken_where_its_outline_is_drawn_further():
    walk = RandomWalk(1, 1, "test", 2).draw(62 * BLOCK, 66 * BLOCK)
    assert np.abs(np.diff(walk, axis=0)).max() < 5.5
