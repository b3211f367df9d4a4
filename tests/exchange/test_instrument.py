"""The whole layout of LISA Instrument: our export, and the import of it and of a file that it wrote."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from pytdi import Data
from scipy import signal

import dragfree
from dragfree.constellation import CENTRAL_FREQUENCY, MOSAS
from dragfree.exchange import instrument
from dragfree.exchange.importing import imported_scenario
from dragfree.signatures.noise import geometry_at
from dragfree.stages.measured import measured_delays

THEIRS = Path(__file__).parents[1] / "data" / "peer" / "measurements.h5"
CHANGES = {
    "duration": 1500,
    "start": 4e6,
    "lasers.lock": "N3-21",
    "clocks.offset": [2.3, -1.1, 0.4],
    "ranging.ambiguity": 3e5,
    "ranging.bias": [1e-6] * 6,
    "electronics.isi": [1e-5] * 6,
    "overrides.mosa13.noise.isi": 9e-12,
    "couplings.ttl": np.linspace(-2e-3, 2e-3, 24).tolist(),
    "spectra.segment": 200,
}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chain")
    run = dragfree.run(dragfree.Scenario.load("end-to-end", CHANGES), folder / "run", until="tdi", workers=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(instrument, "_PIECE", 2500)
        dragfree.export_instrument(run.folder, folder / "export.h5")
    return run


@pytest.fixture
def exported(source, tmp_path):
    return Path(shutil.copy(source.folder.parent / "export.h5", tmp_path))


def edit_metadata(path, **changes):
    with h5py.File(path, "r+") as file:
        file.attrs["metadata_json"] = json.dumps(json.loads(file.attrs["metadata_json"]) | changes)


def in_band(x):
    return signal.sosfiltfilt(signal.butter(6, [0.01, 0.3], "bandpass", fs=4, output="sos"), x)


def test_the_export_has_the_groups_and_fields_of_its_own_file(exported):
    with h5py.File(exported) as ours, h5py.File(THEIRS) as theirs:
        assert set(ours) == set(theirs) | {"debug", "sci_dws_etas", "sci_dws_phis", "tmi_usbs"}
        assert len(ours["debug"]) == 12 and ours.attrs["version_format"] == theirs.attrs["version_format"]
        mine, wanted = (json.loads(file.attrs["metadata_json"]) for file in (ours, theirs))
        assert mine.keys() == wanted.keys()
        same = [
            name
            for name in wanted
            if name.startswith(("oms_tmi", "oms_ref", "modulation", "clock_freq", "mosa_angles"))
        ]
        assert {name: mine[name] for name in same} == {name: wanted[name] for name in same}
        assert mine["moc_time_correlation_asds"]["2"] == pytest.approx(0.42, rel=0.02)
        assert mine["tdir_modulations"] == wanted["tdir_modulations"]
        kinds = ["distant", "adjacent", "distant", "adjacent", "adjacent", "cavity"]  # its own, for N3-21
        assert mine["lock"] == dict(zip(MOSAS, kinds))
        assert mine["oms_sci_carrier_asds"]["13"] == 9e-12
        assert mine["ttl_coeffs_distant_etas"]["12"] == CHANGES["couplings.ttl"][2]
        assert (
            dict(ours["moc_time_correlations/1"].attrs)["index_start"]
            == -mine["initial_telemetry_size"]
            == -1
        )


def test_pytdi_reads_totals_offsets_and_fluctuations(source, exported):
    total, offset, rest = (
        Data.from_instrument(str(exported), kind) for kind in ("total", "offsets", "fluctuations")
    )
    for name, values in total.measurements.items():
        np.testing.assert_array_equal(values, offset.measurements[name] + rest.measurements[name])
    np.testing.assert_array_equal(
        rest.measurements["sci_sb_32"], source.beatnotes.isi_sideband.sel(mosa="32")
    )
    np.testing.assert_array_equal(total.delays["d_21"], source.beatnotes.pseudorange.sel(mosa="21"))


def test_the_dws_is_a_rate_on_the_spacecraft_clock(source, exported):
    angle = source.dynamics.dws_reading.sel(mosa="13", angle="phi").values.astype(float)
    with h5py.File(exported) as file:
        rate = file["sci_dws_phis/13"][:]
    time = np.arange(len(angle)) / 4
    expected = in_band(np.interp(time - 2.3, time, np.gradient(angle, 0.25)))[500:-500]
    assert np.std(in_band(rate)[500:-500] - expected) < 0.05 * expected.std()


@pytest.mark.usefixtures("rough_figures")
def test_our_export_comes_back_as_our_tdi_without_its_debug_group(cli, source, exported, tmp_path):
    with h5py.File(exported, "r+") as file:
        del file["debug"]
    folder = tmp_path / "imported"
    assert cli("import", exported, "-o", folder, "--set", "execution.chunk=700").status == 0
    run = dragfree.open_run(folder)
    valid = run.tdi.valid.values
    assert 0.8 < valid.mean() < 1 and not valid[0] and not valid[-1]
    for channel in "XYZ":
        ours, again = (each.tdi[channel].values[valid] for each in (source, run))
        assert np.std(again - ours) < 0.02 * ours.std()
    assert run.scenario.of_mosa("13").noise.isi == 9e-12 and run.scenario.lasers.lock == "N3-21"

    assert cli("info", folder).status == cli("verify", folder).status == cli("report", folder).status == 0
    assert "export.h5" in (folder / "report.html").read_text() and not run.stale
    first = run.tdi.X.values
    assert cli("import", exported, "-o", folder, "--set", "tdi.calibrated=false").status == 0
    assert (dragfree.open_run(folder).tdi.X - first)[valid].std() > 0.5 * first[valid].std()
    assert cli("undo", folder).status == 0
    exported.unlink()
    moved = dragfree.open_run(folder.rename(tmp_path / "moved"))
    np.testing.assert_array_equal(moved.tdi.X, first)
    assert not moved.stale


def test_lost_samples_are_invalid_and_spoil_no_others(source, exported):
    with h5py.File(exported, "r+") as file:
        file["ref_usbs/23"][2000:2010] = np.nan
        file["mprs/link_lost"][4000:4005, 1] = True
        file["sci_carriers/23"][4000:4005] = 0.0
    tdi = dragfree.import_measurements(exported, until="tdi").tdi
    valid, ours = tdi.valid.values, source.tdi.X.values
    assert not valid[2020:2200].any() and not valid[4020:4200].any() and valid.mean() > 0.4
    assert np.std((tdi.X.values - ours)[valid]) < 0.1 * ours.std()


def test_its_own_file_comes_down_to_the_floor_with_no_orbits(tmp_path):
    run = dragfree.import_measurements(THEIRS, tmp_path / "run", changes={"spectra.segment": 100})
    assert list(run) == ["beatnotes", "tdi", "spectra"]
    band = run.spectra.sel(frequency=slice(0.1, 0.8), channel=["X", "Y", "Z"])
    assert np.sqrt(band.psd.sum() / band.model_psd.sum()) == pytest.approx(1, abs=0.15)
    with h5py.File(THEIRS) as file:  # its filter is 4.5 s late
        assert run.beatnotes.pseudorange.sel(mosa="12", time=100) == file["mprs/12"][418]
    assert np.abs(run.beatnotes.isi).max() > 1e6 * CENTRAL_FREQUENCY * run.tdi.X[run.tdi.valid].std()
    # With no orbits, the covariance at a time takes the arms that the file has then.
    times, file = np.array([0, run.scenario.duration]), run.scenario.measurements.file
    arms = [geometry_at(run.scenario, time)[1] for time in times]
    np.testing.assert_allclose(arms, measured_delays(file, times), rtol=1e-12, atol=0)


def _cut_off(path):
    path.write_bytes(path.read_bytes()[:-50000])


def _edited(change):
    def edit(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return edit


def _shorten(file):
    file["tmi_carriers/31"] = file["tmi_carriers"].pop("31")[:100]


def _unwritten(file):
    for mosa in MOSAS:
        file[f"mprs/{mosa}"][3000:] = 0


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (_cut_off, "cut off"),
        (_edited(_shorten), "is cut off: tmi_carriers/31 has 100 samples"),
        (_edited(_unwritten), "never written"),
        (lambda path: path.write_text("time,isi\n"), "not a measurement file"),
        (_edited(lambda file: file.attrs.modify("version_format", "2.1.0")), "version 2.1.0"),
        (_edited(lambda file: file.attrs.modify("metadata_json", "{")), "metadata_json"),
        (_edited(lambda file: file.pop("ref_usbs")), "lacks the group ref_usbs"),
        (_edited(lambda file: file.pop("moc_time_correlations/2")), "moc_time_correlations/2"),
        (_edited(lambda file: file.attrs.pop("scenario")), "ambiguous ranges, which need its orbits"),
        (lambda path: edit_metadata(path, dt=0.5), "dt of 0.5 s"),
        (lambda path: edit_metadata(path, modulation_freqs={"12": 2.4e9}), "modulation_freqs 23"),
        (lambda path: edit_metadata(path, clock_asds=dict.fromkeys("123", -1)), "noise.clock"),
    ],
)
def test_a_file_that_cannot_be_used_says_why(cli, exported, tmp_path, spoil, words):
    spoil(exported)
    assert cli("import", exported, "-o", tmp_path / "out").refused("export.h5", words)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("start=5e6", "arms differ"),
        ("duration=2000", "holds only 1500 s"),
        ("dynamics.solver=rk4", "must be 'none'"),
    ],
)
def test_settings_that_are_false_of_the_file_are_refused(cli, exported, tmp_path, change, words):
    assert cli("import", exported, "-o", tmp_path / "out", "--set", change).refused(words)


def test_a_run_without_the_chain_is_refused_both_ways(cli, finished, tmp_path):
    assert cli("export", finished, "-o", tmp_path / "m.h5", "--format", "instrument").refused(
        "lasers.plan=fixed"
    )
    assert cli("export", finished, "-o", tmp_path / "m.h5").status == 0
    assert cli("import", tmp_path / "m.h5", "-o", tmp_path / "out").refused("--format instrument")


def test_what_an_import_cannot_model_is_nan(exported, caplog):
    run = dragfree.import_measurements(exported, changes={"tdi.combinations": ["zeta", "eta"]})
    unknown = run.spectra.model_psd.isnull().any("frequency")
    assert unknown.channel[unknown].values.tolist() == ["zeta", "eta_12", "eta_31"]  # under N3-21
    assert "zeta, eta_12, eta_31 is NaN" in caplog.text


def test_our_own_export_has_no_option_to_warn_of(exported, caplog):
    imported_scenario(exported)
    assert not caplog.text


def test_a_missing_plan_file_is_warned_of(exported, caplog):
    edit_metadata(exported, fplan_file="gone.h5")
    assert not imported_scenario(exported).lasers.plan_file
    assert "plan gone.h5 is not there" in caplog.text
