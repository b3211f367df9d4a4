import numpy as np
import pytest

from dragfree.constellation import MOSAS, MOSAS_OF
from dragfree.orbits.frames import target_frames
from dragfree.orbits.sources import load_orbits
from dragfree.scenario.model import Orbits

TIMES, STEP = np.linspace(1e6, 3e8, 7), 500.0


@pytest.fixture(params=["keplerian", "equal-arm", "crema2-leading-tcb", "mar-trailing-ccw"])
def orbits(request):
    if request.param in ("keplerian", "equal-arm"):
        return load_orbits(Orbits(model=request.param))
    return load_orbits(Orbits(files=request.getfixturevalue("esa_orbits")(request.param)))


def test_rates_agree_with_finite_differences(orbits, record_property):
    before, now, after = (target_frames(*orbits.motion(TIMES + shift)) for shift in (-STEP, 0, STEP))
    for name in ("spacecraft", "mosa"):
        early, frame, late = (getattr(frames, name) for frames in (before, now, after))
        spin = (late.basis - early.basis) / (2 * STEP) @ frame.basis.swapaxes(-1, -2)
        omega = np.stack([spin[..., 1, 2], spin[..., 2, 0], spin[..., 0, 1]], axis=-1)
        alpha = (late.angular_velocity - early.angular_velocity) / (2 * STEP)
        for analytic, numeric in ((frame.angular_velocity, omega), (frame.angular_acceleration, alpha)):
            error = np.abs(analytic - numeric).max() / np.abs(numeric).max()
            record_property("error", float(error))
            assert error < 1e-6
    breathing = (after.opening_angle - before.opening_angle) / (2 * STEP)
    np.testing.assert_allclose(now.opening_rate, breathing, atol=1e-15, rtol=0)


def test_the_panel_faces_the_sun_and_each_mosa_its_spacecraft(orbits):
    position, *rates = orbits.motion(TIMES)
    frames = target_frames(position, *rates)
    np.testing.assert_allclose(np.linalg.det(frames.spacecraft.basis), 1, atol=1e-12)
    incidence = np.degrees(np.arccos(frames.sun[..., 2] / np.linalg.norm(frames.sun, axis=-1)))
    np.testing.assert_allclose(incidence, 30, atol=2.5)
    for craft, mosas in enumerate(MOSAS_OF):
        for mosa, side in zip(mosas, frames.side[craft] * np.array([1, -1])):
            arm = position[:, int(MOSAS[mosa][1]) - 1] - position[:, craft]
            arm /= np.linalg.norm(arm, axis=-1, keepdims=True)
            half = side * frames.opening_angle[:, craft] / 2
            in_target = np.einsum("tij,tj->ti", frames.spacecraft.basis[:, craft], arm)
            np.testing.assert_allclose(
                in_target, np.column_stack([np.cos(half), np.sin(half), 0 * half]), atol=1e-12
            )
            np.testing.assert_allclose(frames.mosa.basis[:, mosa, 0], arm, atol=1e-12)
