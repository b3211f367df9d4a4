"""The plots of ``run.plot``."""

import tracemalloc

import h5py
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh

import dragfree
from dragfree.display.figures import new_figure
from dragfree.plots import digests
from dragfree.plots.jitter import JITTERS
from dragfree.plots.run import Plots
from dragfree.stages.layout import Clock

QUICK = dragfree.Scenario(
    duration=6000,
    dynamics={"solver": "none"},
    gaps=[{"start": 1000, "duration": 300}],
    glitches={"population": "pathfinder", "rate_factor": 100},
)


@pytest.fixture
def ax():
    return new_figure()[1]


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label)


def mesh(ax):
    return next(each for each in ax.collections if isinstance(each, QuadMesh))


class Hum:
    """TDI of any length that is made as it is read: white noise of unit variance, and one spike."""

    def __init__(self, size, spike, height):
        self.clock, self.spike, self.height = Clock(0.25, size), spike, height

    def read(self, name, span):
        if name == "valid":
            return np.ones(span[1] - span[0], bool)
        values = np.random.default_rng(span[0]).standard_normal(span[1] - span[0])
        if span[0] <= self.spike < span[1]:
            values[self.spike - span[0]] = self.height
        return values

    def plots(self):
        return Plots(dragfree.Scenario(), lambda name: [self], [])


@pytest.mark.parametrize("spike", [0, 65535, 65536, 123457, 299_999])
def test_a_spike_of_one_sample_is_drawn_at_its_height_and_time(ax, spike):
    time, values = Hum(300_000, spike, -9.0).plots().tdi(ax=ax).lines[0].get_data()
    assert len(time) <= 3000 and values.min() == -9.0
    assert abs(time[values.argmin()] - spike / 4) <= 25


@pytest.mark.parametrize("spike", [200_000, 200_064, 200_128])
def test_a_spike_of_one_sample_reaches_the_pixels_of_a_spectrogram(ax, spike):
    """Ten segments share a column, and the spike falls anywhere in a window. The noise is 0.71 /√Hz."""
    Hum(600_000, spike, 1000.0).plots().spectrogram(segment=64, ax=ax)
    top = mesh(ax).get_array()[-1]
    assert 0.48 < top.max() / (1000 * np.sqrt(2 * 0.25 / (3 / 8 * 256))) < 1.02
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    x, y = ax.transData.transform((spike / 4, 0.95)).astype(int)
    assert np.asarray(canvas.buffer_rgba())[-y, x - 3 : x + 4, 1].max() > 190  # the top of the colour scale


@pytest.mark.parametrize(("plot", "options"), [("tdi", {}), ("tdi", {"below": 0.01}), ("spectrogram", {})])
def test_memory_is_flat(ax, plot, options):
    getattr(Hum(4000, 0, 0.0).plots(), plot)(ax=ax, **options)  # imports what it needs
    tracemalloc.start()
    getattr(Hum(4_000_000, 0, 0.0).plots(), plot)(ax=ax, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6  # a quarter of the series


def test_a_lean_run_and_one_in_memory_show_the_same(tmp_path):
    whole = dragfree.run(QUICK, workers=1)
    lean = dragfree.run(QUICK.replace({"output.keep": ["tdi", "spectra"]}), tmp_path, workers=1)
    (first, second), tdi = (run.plot.tdi(ax=new_figure()[1]) for run in (whole, lean)), whole.tdi
    np.testing.assert_array_equal(first.lines[0].get_data(), second.lines[0].get_data())
    assert np.nanmax(first.lines[0].get_ydata()) == tdi.X.where(tdi.valid).max()
    invalid, glitches = tdi.time.values[~tdi.valid.values], whole.dynamics.glitch_time.values
    for ax in (first, second):
        assert len(glitches) and list(line(ax, "glitch").get_xdata()) == list(glitches[glitches >= 0])
        (gap,) = ax.collections[0].get_paths()
        assert list(gap.get_extents().intervalx) == [invalid[0], invalid[-1] + 0.25]
    assert line(lean.plot.spectra(ax=new_figure()[1]), f"X2 ({(glitches >= 0).sum()} events)")
    with pytest.raises(dragfree.InputError, match="no spacecraft were flown"):
        lean.plot.jitter()


def test_noise_lies_on_its_model(ax):
    run = dragfree.run(QUICK.replace({"glitches.population": "none", "glitches.rate_factor": 1}), workers=1)
    assert run.plot.spectra("T", ax=ax) is ax and "1/√Hz" in ax.get_ylabel()
    frequency, model = line(ax, "model").get_data()
    stored = np.interp(frequency, run.spectra.frequency, run.spectra.model_psd.sel(channel="T"))
    assert np.median(model / np.sqrt(stored)) == pytest.approx(1, abs=0.02)
    assert np.median(line(ax, "T2").get_ydata() / model) == pytest.approx(1, abs=0.1)
    ratios = mesh(run.plot.spectrogram(ax=new_figure()[1])).get_array()
    assert np.ma.median(ratios[-5:]) == pytest.approx(1, abs=0.06)
    assert ratios.mask[:, ratios.shape[1] * 1150 // 6000].all()


def test_the_filter_keeps_slow_signals_and_blanks_the_ends():
    tdi, time = Hum(8000, 0, 0.0), np.arange(8000) / 4
    slow = np.sin(2 * np.pi * 1e-3 * time)
    tdi.read = lambda name, span: (time >= 0 if name == "valid" else slow + np.sin(2 * time))[slice(*span)]
    filtered = np.concatenate([digests.LowPassed(tdi, 0.1).read("X", (i, i + 4000)) for i in (0, 4000)])
    assert np.isnan(filtered).sum() == 160
    np.testing.assert_allclose(filtered[80:-80], slow[80:-80], atol=1e-4)


def test_jitter_lies_on_its_model_without_the_files_of_the_orbits():
    scenario = dragfree.Scenario(duration=4000, output={"keep": ["dynamics"]})
    plots = dragfree.run(scenario, workers=1).plot
    for name in JITTERS:
        curves = [each.get_ydata() for each in plots.jitter(name, ax=new_figure()[1]).lines]
        assert len(curves) == 2 * len(JITTERS[name].components)
        for data, model in zip(*np.split(np.array(curves), 2)):
            assert np.median(data / model) == pytest.approx(1, abs=0.1), name
    with pytest.raises(dragfree.InputError, match=r"no dataset 'tdi'.*output.keep=\[dynamics,tdi\]"):
        plots.tdi()


@pytest.mark.parametrize(
    ("output", "cure"), [({"keep": ["frames"]}, "output.keep="), ({"diagnostics": []}, "list 'states'")]
)
def test_a_run_without_its_motions_shows_their_model_and_says_so(ax, output, cure):
    run = dragfree.run(dragfree.Scenario(duration=20, dynamics={"warmup": 400}, output=output), workers=1)
    with pytest.warns(UserWarning, match=f"only the model.*{cure}"):
        run.plot.jitter("mosa_pointing", ax=ax)
    assert [each.get_label() for each in ax.lines] == ["pitch (model only)", "yaw (model only)"]


def test_ensembles_give_their_mean_and_sweeps_ask_for_a_point(ax):
    short = dragfree.Scenario(duration=100, dynamics={"solver": "none"})
    run = dragfree.run(short, seeds=[4, 7], workers=1)
    for each in (run, run.point(seed=4), run.point(seed=7)):
        each.plot.spectra(ax=ax)
    mean, first, second = (each.get_ydata() ** 2 for each in ax.lines[::2])
    np.testing.assert_allclose(mean, (first + second) / 2)
    assert [text.get_text() for text in ax.get_legend().texts] == ["X2", "X2", "X2", "model"]
    with pytest.raises(dragfree.InputError, match=r"run.point\({'seed': 4}\)"):
        run.plot.tdi()
    with pytest.raises(dragfree.InputError, match=r"run.point\({'tdi.generation': 1}\)"):
        dragfree.run(short, sweep={"tdi.generation": [1, 2]}, workers=1).plot.spectra()


def test_invalid_samples_are_left_out_and_a_figure_is_made(folder):
    with h5py.File(folder / "tdi.nc", "a") as file:
        file["X"][1700], file["valid"][1700] = 1.0, 0
    ax = dragfree.open_run(folder).plot.tdi()
    assert pyplot.fignum_exists(ax.figure.number)
    pyplot.close(ax.figure)
    assert ax.get_ylim()[1] < 1e-9 and len(ax.collections[0].get_paths()) == 1
    assert list(line(ax, "impact").get_xdata()) == [200.1]


@pytest.mark.parametrize(
    ("plot", "options", "words"),
    [
        ("spectra", {"channels": "Q"}, "there is no 'Q'"),
        ("spectra", {"channels": []}, "channels: must be"),
        ("spectra", {"ax": [1]}, "ax: must be one Axes"),
        ("tdi", {"start": 700}, "start: must be"),
        ("tdi", {"start": 50, "stop": 40}, "stop: must be"),
        ("tdi", {"below": 3}, "below: must be"),
        ("spectrogram", {"channel": "XY"}, "one channel"),
        ("spectrogram", {"segment": 1e4}, "segment: must be"),
        ("jitter", {"variable": "yaw"}, "sc_attitude"),
    ],
)
def test_bad_arguments_are_named(finished, plot, options, words):
    with pytest.raises(dragfree.InputError, match=words):
        getattr(dragfree.open_run(finished).plot, plot)(**options)
