"""The report of a sweep."""

import numpy as np
import pytest

import dragfree
from dragfree.report import contents
from dragfree.report import page as report


def test_a_sweep_is_drawn_and_tabulated(tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(contents, "png", lambda figure: figures.append(figure) or b"")
    scenario = dragfree.Scenario(
        duration=100, dynamics={"solver": "none"}, noise={"sources": ["readout"], "tmi": 0.0, "rfi": 0.0}
    )
    sweep = {"spectra.segment": [120, 50], "noise.isi": [1e-10, 0, 1e-11]}
    # The longer segment is allowed by the first scenario, and fails once the run is shorter.
    dragfree.run(scenario.replace({"duration": 120}), tmp_path, sweep=sweep, seeds=[1, 2], until="orbits")
    run = dragfree.run(scenario, tmp_path, sweep=tmp_path / "sweep.json")
    text = report.write_report(tmp_path).read_text("utf-8")
    assert "Failed runs" in text and "spectra.segment=120, noise.isi=0, seed 2" in text
    assert "Held fixed: spectra.segment=50." in text and "Missing" not in text
    levels = next(axes for figure in figures for axes in figure.axes if axes.get_xlabel() == "noise.isi")
    x, y = next(line for line in levels.lines if line.get_label() == "100-1000 mHz").get_data()
    assert list(x) == [0, 1e-11, 1e-10] and np.isnan(y[0]) and y[2] / y[1] == pytest.approx(10)
    psd = run.spectra.psd.sel({"spectra.segment": 50, "noise.isi": 1e-11, "channel": "X"})
    expected = np.sqrt(psd.sel(frequency=slice(0.0999, 0.999)).mean())
    assert y[1] / float(expected) == pytest.approx(1)
