"""The report of a run, and the page that it shares with the studies."""

import shutil
from html.parser import HTMLParser

import h5py
import numpy as np
import pytest
import xarray as xr

import dragfree
from dragfree.display.page import Illustration, page
from dragfree.display.tables import Table
from dragfree.pipeline.storage.store import Store
from dragfree.plots import digests
from dragfree.report import contents

MARKUP = "<img src=x onerror='a()'>\"&amp;<script>"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.images, self.texts = set(), {}, []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        if tag == "img":
            assert [name for name, _ in attrs] in (["alt", "src"], ["alt", "src", "width", "style"])
            self.images[attrs[0][1]] = attrs[1][1]

    def handle_data(self, data):
        self.texts.append(data)

    def after(self, cell, count=1):
        return self.texts[self.texts.index(cell) + count]

    def says(self, words):
        return any(words in text for text in self.texts)


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built and not rendered, which is most of a report's time."""
    monkeypatch.setattr(contents, "png", lambda figure: b"")


def read_report(cli, folder):
    outcome = cli("report", folder)
    assert (outcome.status, outcome.err) == (0, "")
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def test_every_piece_of_text_is_escaped():
    table = Table(MARKUP, [MARKUP], [[MARKUP]], MARKUP)
    figures = {MARKUP: Illustration(b"", MARKUP)}
    shown = Page(page(MARKUP, MARKUP, [table, table], figures, MARKUP, MARKUP, notices=[MARKUP]))
    assert "script" not in shown.tags and list(shown.images) == [MARKUP]
    assert sum(MARKUP in text for text in shown.texts) == 16


def test_a_whole_run_with_markup_in_its_name(cli, folder):
    folder = folder.rename(folder.with_name(MARKUP))
    with h5py.File(folder / "tdi.nc", "a") as file:
        file["valid"][1600:1840] = 0
    shown = read_report(cli, folder)
    assert list(shown.images) == [
        "TDI spectra",
        "Sensitivity",
        "TDI time series",
        "The strongest impact",
        "Jitter",
    ]
    assert all(source.startswith("data:image/png;base64,iVBOR") for source in shown.images.values())
    assert (folder / "report.html").read_text("utf-8").count('srcset="data:image/png;base64,iVBOR') == 5
    order = ["A run of 600 s", "TDI spectra.", "Key numbers", "Sensitivity.", "Jitter.", "TDI noise"]
    places = [next(i for i, text in enumerate(shown.texts) if words in text) for words in order]
    assert places == sorted(places)
    assert MARKUP in shown.texts and not shown.tags & {"script", "link", "a"}
    assert shown.after("invalid TDI data") == "60 s, or 10%"
    spectra = xr.load_dataset(folder / "spectra.nc").sel(channel="Y", frequency=slice(0.1 - 1e-9, 0.3 - 1e-9))
    ratio = float(np.sqrt(spectra.psd.mean() / spectra.model_psd.mean()))
    assert float(shown.after("100-300", 3)) == pytest.approx(ratio, abs=0.015)
    peak = float(abs(xr.load_dataset(folder / "dynamics.nc").sc_attitude.sel(axis="z")).max())
    assert shown.after("spacecraft attitude, yaw (rad)", 2) == f"{peak:.2e}"
    assert shown.says("200.100") and shown.says("duration = 600.0") and shown.says("lisaorbits")


def test_stale_and_missing_stages_are_named_and_left_out(cli, folder, edit, undrawn):
    (folder / "dynamics.nc").unlink()
    edit({"spectra.segment": 100.0})
    shown = read_report(cli, folder)
    assert list(shown.images) == ["TDI time series"]
    assert shown.says("spectra.nc is stale and is left out") and shown.says("Missing: dynamics.")
    edit({"start": 5.0})
    assert not read_report(cli, folder).images


def test_ground_processing_is_shown_until_it_is_stale(cli, folder, edit, undrawn):
    for command in ("reconstruct", "ttl"):
        assert cli(command, folder, "--workers", 1).status == 0
    shown = read_report(cli, folder)
    assert "Impacts found" in shown.images and shown.says("Impacts found: 1") and shown.says("mm/rad")
    edit({"couplings.ttl": 0.0})
    shown = read_report(cli, folder)
    assert shown.says("Impacts found: 1") and shown.says("ttl.nc is stale") and not shown.says("mm/rad")


def test_a_silent_ensemble(cli, tmp_path, undrawn):
    scenario = dragfree.Scenario(duration=10, dynamics={"solver": "none"}, noise={"sources": []})
    dragfree.run(scenario, tmp_path / "many", seeds=[4, 7], workers=1)
    (tmp_path / "many" / "seed-0007" / "frames.nc").unlink()
    shown = read_report(cli, tmp_path / "many")
    assert shown.says("2 runs of 10 s") and shown.says("seed 4") and shown.says("of 2 seeds")
    assert shown.says("Missing for some seeds: frames")


@pytest.mark.parametrize(
    ("preset", "null", "cutoff"), [("science", 30, 0.1), ("taiji", 25, 0.1), ("tianqin", 433, 0.8)]
)
def test_nulls_and_the_close_up_follow_the_arms(cli, tmp_path, monkeypatch, preset, null, cutoff):
    figures = []
    monkeypatch.setattr(contents, "png", lambda figure: figures.append(figure) or b"")
    changes = {"duration": 1000, "dynamics.warmup": 400, "impacts": [{"time": 300, "momentum": [0, 0, 1e-6]}]}
    changes["output.diagnostics"] = []  # so that the jitter and its model are not drawn
    dragfree.run(dragfree.Scenario.load(preset, changes), tmp_path, workers=1)
    assert read_report(cli, tmp_path).says(f"filtered below {cutoff} Hz")
    _, model, marker = figures[0].axes[0].lines
    (marked, _), (frequency, asd) = marker.get_xdata(), model.get_data()
    near = np.abs(frequency / marked - 1) < 0.3
    assert marked == pytest.approx(1e-3 * null, rel=0.01)
    assert frequency[near][asd[near].argmin()] == pytest.approx(marked, rel=0.04)


def test_spectra_are_averaged_by_their_weight(folder):
    other = shutil.copy(folder / "spectra.nc", folder / "other.nc")
    with h5py.File(other, "a") as file:
        psd = file["psd"][...]
        file["psd"][...], file["channel_averages"][...] = 5 * psd, 3 * file["channel_averages"][...]
    mean = digests.mean_spectra([Store.open(folder / "spectra.nc"), Store.open(other)])
    np.testing.assert_allclose(mean.psd, 4 * psd)


def test_envelopes_are_those_of_the_valid_samples_across_pieces(folder, monkeypatch):
    monkeypatch.setattr(digests, "_PIECE", 170)
    monkeypatch.setattr(digests, "_BINS", 24)
    with h5py.File(folder / "tdi.nc", "a") as file:
        file["valid"][150:520] = 0
    tdi = xr.load_dataset(folder / "tdi.nc")
    kept, found = tdi.X.where(tdi.valid), digests.envelope(Store.open(folder / "tdi.nc"), "X", "valid")
    np.testing.assert_array_equal(found.low, kept.coarsen(time=100).min())
    np.testing.assert_array_equal(found.high, kept.coarsen(time=100).max())
    np.testing.assert_allclose(found.rms, np.sqrt((kept**2).mean()))


def test_other_files_and_studies_are_left_alone(cli, folder, tmp_path):
    (folder / "report.html").write_text("<!doctype html>mine")
    assert cli("report", folder).refused("report.html: exists")
    assert cli("report", folder, "-o", folder / "tdi.nc").refused("keeps for its own files")
    assert cli("report", tmp_path / "nowhere").refused("no such folder")
    (folder / ".dragfree").write_text("study\n")
    assert cli("report", folder).refused("holds a study")
    assert (folder / "report.html").read_text() == "<!doctype html>mine"
