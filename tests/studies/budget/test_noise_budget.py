"""The study noise-budget, and the statistics of its comparison with a simulation."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal

from dragfree.studies import load_settings
from dragfree.studies.budget.comparison import band_ratios, widened
from dragfree.studies.budget.noise import analyse
from dragfree.studies.budget.noise_display import budget_figure, effects_table, leaders_table
from dragfree.tdi.welch import Welch


def analysed(changes):
    return analyse(load_settings("noise-budget", None, {"budget.points": 30} | changes))[0]


def test_the_study_writes_a_budget_that_a_simulation_follows(cli, tmp_path):
    changes = (
        "duration=2e4",
        "spectra.segment=2e4",
        "budget.compare=true",
        "budget.spacecraft=2",
        "budget.channels=[A,command_Z]",
    )
    outcome = cli(
        "study", "noise-budget", "-o", tmp_path, "--workers", 1, *(f"--set={each}" for each in changes)
    )
    assert outcome.status == 0 and "Margins" in outcome.out
    assert {path.stem for path in tmp_path.glob("*.png")} == {"budget", "bode", "comparison"}
    assert "is its phase margin" in (tmp_path / "report.html").read_text("utf-8")
    with xr.open_dataset(tmp_path / "study.nc") as study:
        np.testing.assert_allclose(study.psd.sum("noise"), study.total_psd)
        assert study.phase_margin.sizes == {"loop": 16} and study.phase_margin.min() > 35
        assert min(study.gain_margin_up.min(), study.gain_margin_down.min()) > 6
        deviation = ((study.power_ratio - 1) / study.power_ratio_error).values
        assert deviation.shape == (12 + 17, 7)
        assert np.abs(deviation).max() < 4.5 and 0.7 < np.sqrt(np.mean(deviation**2)) < 1.3


def test_the_standard_errors_are_those_of_the_scatter():
    """Many realisations of noise with a null, which the window fills in."""
    welch, samples, taps = Welch(1000), 4000, [1, 0, 0, 0, 0, 0, 0, -1]
    data = signal.lfilter(taps, 1, np.random.default_rng(4).standard_normal((samples + 7, 600)), axis=0)[7:]
    model = np.abs(signal.freqz(taps, worN=widened(welch), fs=4)[1]) ** 2 / 2
    ratio, error = band_ratios(
        welch, samples, welch.psd(data), model[:, None], np.array([0.1, 0.55, 0.59, 0.99])
    )
    np.testing.assert_allclose(ratio.mean(axis=1), 1, atol=0.04)
    np.testing.assert_allclose(ratio.std(axis=1)[[0, 2]], error[[0, 2], 0], rtol=0.12)


def test_each_coupling_that_is_on_has_its_effect_shown():
    dataset = analysed({"couplings.ttl": 0.02, "dynamics.moving_centre_of_mass": True})
    assert list(dataset.effect.values) == ["couplings.ttl", "dynamics.moving_centre_of_mass"]
    change = {tuple(row[:2]): row[2] for row in effects_table(dataset.sel(channel=["X", "x1"])).rows}
    assert change["couplings.ttl", "X"] > 10 and change["couplings.ttl", "x1"] == 0
    assert 0 < abs(change["dynamics.moving_centre_of_mass", "x1"]) < 10


def test_with_no_dynamics_and_no_noise_there_is_still_a_report():
    dataset = analysed({"dynamics.solver": "none", "noise.sources": []})
    assert list(dataset.channel.values) == list("XYZAET") and "loop" not in dataset.dims
    assert not dataset.psd.any()
    assert len(budget_figure(dataset.isel(channel=[0, 1, 2])).axes) == 3
    assert {row[-1] for row in leaders_table(dataset).rows} == {None}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (["budget.channels=[comand_X]"], ["budget.channels", "command_X"]),
        (["budget.channels=[]"], ["budget.channels"]),
        (["budget.lowest=2"], ["budget.lowest"]),
        (["budget.compare=true", "duration=1e4"], ["budget.compare", "duration"]),
        (["budget.channels=[x1]", "dynamics.solver=none"], ["budget.channels"]),
        (["noise.isi=1e200"], ["noise.isi"]),
        (["duration=1e9"], ["duration"]),
    ],
)
def test_bad_settings_are_refused(cli, tmp_path, changes, words):
    assert cli("study", "noise-budget", "-o", tmp_path / "out", *(f"--set={c}" for c in changes)).refused(
        *words
    )


@pytest.mark.parametrize("generation", [1, 2])
def test_the_shares_of_tdi_are_true_values_that_do_not_plunge_through_each_other(generation):
    dataset = analysed({"budget.points": 1000, "tdi.generation": generation, "dynamics.solver": "none"})
    for channel, axes in zip("XT", budget_figure(dataset.sel(channel=["X", "T"]), 8.32, generation).axes):
        whole, total, *shares = axes.lines
        frequency, asd = total.get_data()
        assert len(whole.get_xdata()) == 1000 and frequency[-1] > 0.8
        np.testing.assert_allclose(asd**2, dataset.total_psd.sel(channel=channel, frequency=frequency))
        for line in [total, *shares]:
            values = line.get_ydata()[frequency > 0.01]
            assert (values[1:-1] > 0.3 * np.minimum(values[:-2], values[2:])).all()
