"""One axis's Kalman filter, against the textbook matrices."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import expm

from dragfree.control.release.kalman import correct, predict, steady_covariance


def test_a_step_is_the_textbook_one():
    random, dt, known, noise, variance = np.random.default_rng(1), 0.7, 1.5, (0.3, 0.2), 0.5
    root, estimate = random.standard_normal((4, 4)), random.standard_normal(4)
    covariance, push = root @ root.T, np.array([dt**2 / 2, dt, 0, 0])
    transition = expm(dt * np.array([[0, 1, 0, 0], [0, 0, 1, known], [0] * 4, [0] * 4]))
    prior = transition @ covariance @ transition.T + noise[0] * np.outer(push, push)
    prior[2, 2] += noise[1]
    expected = transition @ estimate + known * push
    gain = prior[0] / (prior[0, 0] + variance)
    predict(estimate, covariance, known, noise, dt)
    correct(estimate, covariance, 2.0, variance)
    assert_allclose(estimate, expected + gain * (2.0 - expected[0]))
    assert_allclose(covariance, prior - np.outer(gain, prior[0]))


def test_the_steady_covariance_is_a_fixed_point_at_the_star_trackers_scales():
    noise, variance = (8e-20, 1e-27), 4.85e-5**2
    steady = steady_covariance(noise, variance, 0.1)
    covariance = steady.copy()
    for _ in range(1000):
        correct(np.zeros(4), covariance, 0.0, variance)
        predict(np.zeros(4), covariance, 0.0, noise, 0.1)
    assert_allclose(covariance, steady, rtol=1e-6)
