"""The declarations, and the shapes against their own closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import dragfree
from dragfree.noise.density import Density, series_of
from dragfree.noise.levels import Level
from dragfree.noise.shapes import Polynomial, PowerLaw, White, acceleration, readout


def test_few_files_name_a_source():
    """All others loop over the declarations."""
    files = Path(dragfree.__file__).parent.rglob("*.py")
    assert 1 <= len([path for path in files if '"backlink"' in path.read_text("utf-8")]) <= 3


@pytest.mark.parametrize(
    ("shape", "derivative", "psd"),
    [
        (White(), False, lambda f: 1 + 0 * f),
        (White(), True, lambda f: 1 + 0 * f),
        (Polynomial(), False, lambda f: 1 + 0 * f),
        (readout(0.1), True, lambda f: 1 + (0.1 / f) ** 4),
        (
            acceleration(0.05, 0.2, 0.3),
            False,
            lambda f: (1 + (0.05 / f) ** 2) * (1 + (f / 0.2) ** 4) + 0.3 / f,
        ),
        (PowerLaw(-0.5, 0.05), False, lambda f: 1 / np.maximum(f, 0.05)),
    ],
)
def test_a_shape_gives_its_spectrum_and_a_series_that_has_it(shape, derivative, psd):
    density = Density(3.0, shape)
    series = series_of([density] * 2, (1, 1, "any"), 16, derivative).draw(0, 400_000)
    f, found = signal.welch(series.T, 16, "nuttall", 8192)
    np.testing.assert_allclose(density.asd(f[1:]) ** 2, 9 * psd(f[1:]), rtol=1e-12)
    for low, high in ((0.02, 0.1), (0.1, 0.5)):
        band = (low < f) & (f < high)
        expected = 9 * psd(f[band]) * (2 * np.pi * f[band]) ** (2 * derivative)
        assert np.mean(found[:, band] / expected) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(("shape", "derivative"), [(readout(0.1), False), (acceleration(0.1, 1.0), True)])
def test_a_series_that_cannot_have_its_spectrum_is_refused(shape, derivative):
    with pytest.raises(ValueError, match="no series"):
        shape.series((1, 1, "any"), 1, 16, 1.0, derivative)


@pytest.mark.parametrize(
    "fault", [{"unit": "rad"}, {"part": "loop"}, {"owner": "spacecraft"}, {"default": [1.0] * 3}]
)
def test_a_noise_that_does_not_fit_its_term_is_refused(fault):
    fields = {"name": "new", "default": 1.0, "unit": "m", "description": "m", "part": "beatnotes"}
    Level(**fields, enters=("isi",))
    with pytest.raises(ValueError, match="new: to enter isi"):
        Level(**fields | fault, enters=("isi",))
