"""One pass of every correction, against the same seed without events and without tilt-to-length."""

import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import dragfree
from benchmarks.glitches import wrong_assumptions
from dragfree import InputError
from dragfree.cli import main
from dragfree.ground.assumptions import with_modelled_laws
from dragfree.report.deglitching import compare
from dragfree.scenario.presets import WEAK_IMPACT

IMPACT, GLITCH, DURATION = 2000.1, 5000.3, 8000
QUIET = dragfree.Scenario.load("mission", {"duration": DURATION, "dynamics.warmup": 400})
BUSY = QUIET.replace(
    {
        "impacts": [{"time": IMPACT, **WEAK_IMPACT}],
        "glitches.events": [{"time": GLITCH, "mosa": "32", "velocity": 3e-10, "decay": 20.0}],
    }
)
LEAN = dragfree.Scenario.load(
    "science",
    {
        "duration": DURATION,
        "dynamics.solver": "none",
        "glitches.events": [{"time": t, "mosa": "12", "velocity": 5e-12, "decay": 9.0} for t in (2500, 6000)],
        "output": {"keep": ["tdi", "spectra"], "rate": 0.25, "diagnostics": []},
    },
)


@pytest.fixture(scope="module")
def cleaned(tmp_path_factory):
    run = dragfree.run(BUSY, tmp_path_factory.mktemp("busy"), workers=1)
    with dragfree.clean(run, assume=wrong_assumptions(BUSY), max_error=3e-4, workers=1) as done:
        yield done


@pytest.fixture(scope="module")
def floor():
    return dragfree.run(QUIET.replace({"couplings.ttl": 0.0}), until="tdi", workers=1)


@pytest.fixture(scope="module")
def lean(tmp_path_factory):
    return dragfree.run(LEAN, tmp_path_factory.mktemp("lean"), workers=1).folder


def excess(series, floor, start, stop):
    """The rms of what X, Y and Z have more than the floor from 10 to 100 mHz, in a window of time."""
    more = np.array([(series[n] - floor.tdi[n]).sel(time=slice(start, stop)).values for n in "XYZ"])
    frequency = np.fft.rfftfreq(more.shape[1], 0.25)
    spectra = np.fft.rfft(more * np.hanning(more.shape[1]))
    return np.linalg.norm(spectra[:, (frequency > 0.01) & (frequency < 0.1)])


@pytest.mark.parametrize("time", [IMPACT, GLITCH])
def test_each_event_is_subtracted_once(cleaned, floor, time):
    window = time - 160, time + 240
    assert excess(cleaned.clean, floor, *window) < 0.03 * excess(cleaned.tdi, floor, *window)


def test_the_jitter_goes_from_the_clean_series_and_stays_in_that_of_deglitch(cleaned, floor):
    raw, clean, deglitched = (excess(cleaned[n], floor, 6000, 7900) for n in ("tdi", "clean", "deglitched"))
    assert clean < 0.3 * raw
    assert deglitched == pytest.approx(raw, rel=1e-6, abs=0)
    assert cleaned.glitches.kind.values.tolist() == ["impact", "test_mass"]
    assert cleaned.clean.attrs["skipped"] == "" and cleaned.clean.valid.all()
    np.testing.assert_array_equal(cleaned.clean.ttl, cleaned.ttl.coefficients)
    a = (cleaned.clean.Z - cleaned.clean.X) / np.sqrt(2)
    np.testing.assert_allclose(cleaned.clean.A, a, rtol=0, atol=1e-12 * float(abs(a).max()))


def test_the_clean_series_is_as_white_by_its_own_model_as_the_floor_is(cleaned, floor):
    def levels(white):
        series = np.array([white[name].values[white.valid.values] for name in "AET"])
        frequency, power = np.fft.rfftfreq(series.shape[1], 0.25), np.abs(np.fft.rfft(series)) ** 2
        return power[:, (frequency > 0.02) & (frequency < 0.2)].mean(axis=1)

    ratios = levels(dragfree.whiten(cleaned, series="clean")) / levels(dragfree.whiten(floor))
    np.testing.assert_allclose(ratios, 1, rtol=0.08, atol=0)


def test_the_plot_draws_the_clean_spectrum_on_its_own_model(cleaned):
    def curves(series):
        lines = cleaned.plot.spectra(series=series, ax=Figure().add_subplot()).lines
        return [line.get_ydata()[(line.get_xdata() > 0.02) & (line.get_xdata() < 0.2)] for line in lines]

    (measured, model), (_, raw_model) = curves("clean"), curves("raw")
    assert np.median(measured / model) == pytest.approx(1, rel=0.1, abs=0)
    assert np.median(raw_model / model) > 1.5
    with pytest.raises(InputError, match="series: must be 'raw' or 'clean'"):
        cleaned.plot.tdi(series="cleaned")


def test_the_pictures_of_the_report_show_what_was_subtracted(cleaned):
    pictures = compare(*(cleaned.folder / f"{n}.nc" for n in ("glitches", "clean", "tdi"))).pictures
    assert [picture.title.split()[0] for picture in pictures] == ["impact", "glitch"]
    assert all(np.abs(each.after).max() < 0.1 * np.abs(each.before).max() for each in pictures)


def test_a_lean_run_says_what_it_skips_and_spares_what_is_protected(lean, copy_of, capsys):
    folder = copy_of(lean)
    with pytest.raises(SystemExit) as end:
        main(["clean", str(folder), "--protect", "5900:6200", "--workers", "1"])
    assert not end.value.code and "skipped, since no spacecraft were flown" in capsys.readouterr().out
    with dragfree.open_run(folder) as run:
        assert "ttl" not in run and "tilt_to_length" in run.clean.attrs["skipped"]
        assert json.loads(run.clean.attrs["protect"]) == [[5900, 6200]]
        changed = run.clean.time[run.clean.X != run.tdi.X]
        assert changed.min() < 2500 < changed.max() < 5900
        xr.testing.assert_equal(run.clean.valid, run.tdi.valid)

    dragfree.run(LEAN.replace({"seed": 5}), folder, workers=1)
    assert {"clean", "glitches", "deglitched"} <= dragfree.open_run(folder).stale.keys()
    advice = dragfree.open_run(folder).update_command
    assert advice.endswith(f"dragfree clean {folder} --threshold 7.5 --protect=5900.0:6200.0")
    assert "deglitch" not in advice


def test_an_impact_that_cannot_be_subtracted_is_marked_invalid_unless_it_is_protected(cleaned, copy_of):
    folder = copy_of(cleaned.folder)
    (folder / "dynamics.nc").unlink()
    for protect, marked in (([], True), ([(1000, 3500)], False)):
        with dragfree.clean(folder, protect=protect, workers=1) as run:
            invalid = run.clean.time[~run.clean.valid]
            assert float(run.clean.marked_time) == 0.25 * len(invalid) and run.deglitched.valid.all()
            assert 1500 < invalid.min() < IMPACT < invalid.max() < 2800 if marked else not len(invalid)


@pytest.mark.parametrize("protect", [[(3, 2)], [(9e3, 1e4)], (1, 2), "1:2", [(0, np.nan)], [("a", 2)]])
def test_an_unfit_span_is_refused(lean, protect):
    with pytest.raises(InputError, match="protect"):
        dragfree.clean(lean, protect=protect)


def test_what_cannot_be_cleaned_or_shown_is_refused(lean):
    for function in (dragfree.clean, dragfree.deglitch, dragfree.subtract_ttl):
        with pytest.raises(InputError, match="in memory"):
            function(dragfree.run(LEAN, until="tdi", workers=1))
    with pytest.raises(InputError, match="use dragfree clean"):
        dragfree.whiten(lean, series="clean")


def test_only_a_function_with_no_model_gives_way_to_the_built_in_law():
    bare, modelled = {"function": "law.py:step"}, {"function": "law.py:step", "num": [1], "den": [1, 1]}
    scenario = QUIET.replace(
        {"control.laws": {"H": bare, "y1": modelled}, "overrides.sc2.control.laws": {"z1": bare}}
    )
    rough = with_modelled_laws(scenario)
    assert [*rough.of_spacecraft(2).control.laws, *rough.control.laws] in (["y1"], ["y1", "y1"])
    assert with_modelled_laws(rough) is rough


def test_with_such_a_function_only_tilt_to_length_is_skipped(cleaned, floor, copy_of):
    law = {"control.laws.H": {"function": "never_read.py:step"}}
    with dragfree.clean(copy_of(cleaned.folder), assume=law, workers=1) as run:
        assert run.clean.attrs["skipped"].startswith("tilt_to_length: since a fit needs a linear model")
        window = IMPACT - 20, IMPACT + 120
        assert excess(run.clean, floor, *window) < 0.1 * excess(run.tdi, floor, *window)
