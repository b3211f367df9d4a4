from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest

from dragfree import Scenario
from dragfree.numerics.noise import BLOCK
from dragfree.spacecraft.noise import DrawnAhead, LoopNoise

_EDGES = [-100, -40, *range(0, 10 * BLOCK, BLOCK), 9 * BLOCK + 7]


@pytest.mark.parametrize(
    "spans",
    [list(pairwise(_EDGES)), [(5, 9), (4 * BLOCK + 3, 5 * BLOCK), (0, 3), (9 * BLOCK, 9 * BLOCK + 7)]],
)
def test_noise_that_is_drawn_ahead_is_that_of_the_steps_asked_for(spans):
    with ThreadPoolExecutor(1) as thread:
        ahead = DrawnAhead(LoopNoise(Scenario(), 2), thread, _EDGES[0], _EDGES[-1])
        for span in spans:
            for drawn, expected in zip(ahead.draw(*span), LoopNoise(Scenario(), 2).draw(*span), strict=True):
                assert drawn.flags.c_contiguous
                np.testing.assert_array_equal(drawn, expected)
