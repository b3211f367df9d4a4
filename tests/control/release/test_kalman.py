"""One axis's Kalman filter, against the textbook matrices."""

import numpy as np
from numpy.testing import assert_allclose

from dragfree.control.release.kalman import correct, predict, steady_covariance


def test_a_step_is_the_textbook_one():
    random, dt, noise, variance = np.random.default_rng(1), 0.7, (0.3, 0.2), 0.5
    root, estimate = random.standard_normal((3, 3)), random.standard_normal(3)
    covariance = root @ root.T
    transition, push = np.array([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]]), np.array([dt**2 / 2, dt, 0])
    prior = (
        transition @ covariance @ transition.T + noise[0] * np.outer(push, push) + np.diag([0, 0, noise[1]])
    )
    expected = transition @ estimate + 1.5 * push
    gain = prior[0] / (prior[0, 0] + variance)
    predict(estimate, covariance, 1.5, noise, dt)
    correct(estimate, covariance, 2.0, variance)
    assert_allclose(estimate, expected + gain * (2.0 - expected[0]))
    assert_allclose(np.triu(covariance), np.triu(prior - np.outer(gain, prior[0])))


def test_the_steady_covariance_is_a_fixed_point_at_the_star_trackers_scales():
    noise, variance = (8e-20, 1e-27), 4.85e-5**2
    steady = steady_covariance(noise, variance, 0.1)
    covariance = steady.copy()
    for _ in range(1000):
        correct(np.zeros(3), covariance, 0.0, variance)
        predict(np.zeros(3), covariance, 0.0, noise, 0.1)
    assert_allclose(np.triu(covariance), np.triu(steady), rtol=1e-6)
