"""The two noises of docs/extending/noise.md, against closed forms that know nothing of their declarations."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from scipy.constants import c

PAGE = Path(__file__).parents[2] / "docs" / "extending" / "noise.md"
(SETTINGS,) = re.findall(r"```toml(.*?)```", PAGE.read_text("utf-8"), re.S)
FREQUENCY = np.geomspace(1e-3, 0.05, 12)
ARM, WAVELENGTH = 2.5e9 / c, c / 2.816e14

CODE = f"""
import tomllib
import numpy as np
import dragfree
from dragfree.budget.model import NOISES, tdi_shares
from dragfree.scenario.idle import idle_settings
from dragfree.spacecraft.noise import LoopNoise
from dragfree.stages.memory import compute_stages

f, usual = np.array({FREQUENCY.tolist()}), dragfree.Scenario()
flown = usual.replace({{"noise.sources": ["telescope", "magnetic"]}})
free = flown.replace({{"dynamics.solver": "none", "duration": 2e4, "orbits.model": "equal-arm"}})
beats = compute_stages(free, "beatnotes")["beatnotes"]
shares = [tdi_shares(each, f, np.full(6, {ARM}))[:, 0].T for each in (free, flown)]
page = dragfree.Scenario(**tomllib.loads({SETTINGS!r}))
loops = usual, usual.switched(on=["magnetic"]), flown
result = dict(
    init=usual.to_toml(),
    beats=[beats.read(name, (0, 80_000)) for name in ("isi", "tmi", "rfi")],
    shares=[dict(zip(NOISES, each)) for each in shares],
    covariance=np.asarray(dragfree.noise_covariance(free, f)),
    forces=[LoopNoise(each, 1).draw(0, 4000).test_mass for each in loops],
    idle=[idle_settings([page]), idle_settings([usual.replace({{"noise.telescope_knee": 0.1}})])],
    overridden=[page.of_mosa(mosa).noise.magnetic for mosa in ("12", "13")],
)
"""


@pytest.fixture(scope="module")
def result(extended):
    return extended("noise.md", CODE)


def telescope(f):
    """The PSD in m^2/s^2/Hz of the path's rate, which is a central difference at 16 Hz."""
    return (1e-12 * 2 * np.pi * f * np.sinc(f / 8)) ** 2 * (1 + (1e-2 / f) ** 4)


def magnetic(f):
    """That of the test mass's velocity."""
    return 1e-32 / f / (2 * np.pi * f) ** 2


def in_x(f):
    x = 2 * np.pi * f * ARM
    link = 64 * (np.sin(x) * np.sin(2 * x) / c) ** 2
    return {"telescope": link * telescope(f), "magnetic": link * (3 + np.cos(2 * x)) * magnetic(f)}


def test_init_has_their_keys_and_leaves_them_off(result):
    assert re.search(r"^telescope = 1e-12 +# m, path length", result["init"], re.M)
    assert re.search(r"^telescope_knee = 0.01 .*\nmagnetic = 1e-16 ", result["init"], re.M)
    assert not re.search(r'"(telescope|magnetic)"', result["init"])


def test_their_keys_have_overrides_and_warnings(result):
    assert result["overridden"] == [5e-16, 1e-16]
    assert result["idle"] == [{}, {"noise.telescope_knee": "noise.sources lacks 'telescope'"}]


def test_the_beat_notes_hold_them(result):
    isi, tmi, rfi = result["beats"]
    assert not rfi.any()
    for series, psd in ((isi, telescope), (tmi / 2, magnetic)):
        f, found = signal.welch(series.T * WAVELENGTH, 4, "nuttall", 8000, detrend="linear")
        for low, high in ((5e-3, 2e-2), (2e-2, 0.2)):
            band = (low < f) & (f < high)
            assert np.mean(found[:, band] / psd(f[band])) == pytest.approx(1, abs=0.1)


def test_the_flight_gets_the_sum_of_the_forces(result):
    usual, both, alone = result["forces"]
    assert alone.all()
    np.testing.assert_array_equal(both, usual + alone)


def test_each_has_its_share_of_the_budget(result):
    for shares, tolerance in zip(result["shares"], (1e-6, 0.02)):  # with free test masses, and in the loop
        assert {name for name, share in shares.items() if share.any()} == {"telescope", "magnetic"}
        for name, expected in in_x(FREQUENCY).items():
            np.testing.assert_allclose(shares[name], expected, rtol=tolerance)


def test_the_covariance_holds_them(result):
    np.testing.assert_allclose(result["covariance"][:, 0, 0].real, sum(in_x(FREQUENCY).values()), rtol=0.01)
