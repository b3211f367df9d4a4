"""Exports, read back by pytdi and by the equations of LISA Instrument."""

import shutil

import h5py
import lisaorbits
import numpy as np
import pytest
import xarray as xr
from pytdi import Data
from pytdi.intervar import compute_etas
from pytdi.michelson import compute_factorized_michelson

import dragfree
from dragfree.constellation import CENTRAL_FREQUENCY, MOSAS
from dragfree.exchange import exports
from dragfree.exchange.glitch import FLOWN
from dragfree.optics.beatnotes import WAVELENGTH
from dragfree.optics.glitch_file import GlitchFile
from dragfree.signatures.templates import impact_template


def michelson_x(data):
    return compute_factorized_michelson(data, compute_etas(data)) / CENTRAL_FREQUENCY


def test_pytdi_loads_the_measurements_and_finds_our_x(cli, finished, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(exports, "_PIECE", 700)
    assert cli("export", finished, "-o", tmp_path / "new" / "m.h5").status == 0
    data = Data.from_instrument(str(tmp_path / "new" / "m.h5"))
    assert not caplog.records and data.fs == 4
    beats = xr.load_dataset(finished / "beatnotes.nc")
    np.testing.assert_array_equal(data.measurements["ref_sb_32"], beats.rfi.sel(mosa="32"))
    ours = xr.load_dataset(finished / "tdi.nc").X.values[500:-150]
    assert np.abs(michelson_x(data)[500:-150] - ours).max() < 0.02 * ours.std()
    with h5py.File(tmp_path / "new" / "m.h5") as file:
        assert file.attrs["t0"] == 86400


def test_the_stored_margins_suffice_for_long_arms(tmp_path):
    changes = {"duration": 500, "dynamics.solver": "none", "orbits.arm_length": 5e9}
    run = dragfree.run(dragfree.Scenario.load("science", changes), tmp_path / "run", until="tdi")
    dragfree.export_measurements(run.folder, tmp_path / "m.h5")
    with h5py.File(tmp_path / "m.h5") as file:
        kept = slice(file.attrs["margin_before"], -file.attrs["margin_after"])
    error = np.abs(michelson_x(Data.from_instrument(str(tmp_path / "m.h5"))) - run.tdi.X.values)
    assert error[kept].max() < 0.02 * run.tdi.X.std() < error[500:-150].max()


def test_lost_links_are_exported_and_announced(cli, folder, tmp_path):
    with h5py.File(folder / "beatnotes.nc", "a") as file:
        file["link_lost"][40, 3] = 1
    outcome = cli("export", folder, "-o", tmp_path / "m.h5", "--t0", 12.5)
    assert "Links were lost" in outcome.err
    with h5py.File(tmp_path / "m.h5") as file:
        assert np.flatnonzero(file["dragfree/link_lost/13"]).tolist() == [40] and file.attrs["t0"] == 12.5


def test_the_csv_holds_the_spectra_exactly(cli, finished, tmp_path):
    assert cli("export", finished, "-o", tmp_path / "s.CSV").status == 0
    table, spectra = (
        np.genfromtxt(tmp_path / "s.CSV", delimiter=",", names=True),
        xr.load_dataset(finished / "spectra.nc"),
    )
    np.testing.assert_array_equal(table["frequency_Hz"], spectra.frequency)
    np.testing.assert_array_equal(table["psd_Y_1Hz"], spectra.psd.sel(channel="Y"))
    np.testing.assert_array_equal(table["model_psd_T_1Hz"], spectra.model_psd.sel(channel="T"))
    np.testing.assert_array_equal(table["csd_imag_AT_1Hz"], spectra.csd_imag.sel(pair="AT"))


@pytest.mark.parametrize("ttl", [0.0, np.linspace(-2e-3, 2e-3, 24)])
def test_the_glitch_gives_our_template_through_their_equations(cli, folder, edit, tmp_path, ttl):
    edit({"couplings.ttl": ttl})
    assert cli("export", folder, "-o", tmp_path / "g.h5", "--impact", 0, "--length", 1e8).status == 0
    scenario = dragfree.open_run(folder).scenario
    template = impact_template(scenario, scenario.impacts[0])
    size, zeros = template.sizes["time"], np.zeros(template.sizes["time"])
    measured = dict.fromkeys(Data.MEASUREMENTS, zeros)
    with h5py.File(tmp_path / "g.h5") as file:
        assert file.attrs["t0"] == pytest.approx(
            86400 + template.time.values[0] - 1.28e-3, abs=2e-5
        )  # proper time
        assert file.attrs["size"] == len(file["tm_12"]) > 4e8
        assert file["tm_12"][-1] == pytest.approx(file["tm_12"][int(4 * FLOWN)], rel=1e-3, abs=0)
        assert file["tm_12"][-1] != 0
        for mosa in MOSAS:
            isi, tmi, velocity = (
                file.get(f"{point}_{mosa}", zeros)[:size]
                for point in ("readout_isi_carrier", "readout_tmi_carrier", "tm")
            )
            measured |= {f"sci_{mosa}": isi, f"tmi_{mosa}": tmi - 2 * velocity / WAVELENGTH}
    delays = {f"d_{link}": zeros + delay for link, delay in zip(MOSAS, template.light_travel_time.values)}
    error = (michelson_x(Data(measured, delays, 4.0)) - template.X.values)[150:-150]
    assert np.linalg.norm(error) < 5e-3 * np.linalg.norm(template.X)
    assert (tmp_path / "g.h5").stat().st_size < 1e7


def test_a_glitch_file_is_in_proper_time_and_lisa_glitch_can_add_to_it(cli, folder, edit, tmp_path):
    edit({"start": 4e7})
    path, scenario = tmp_path / "g.h5", dragfree.open_run(folder).scenario
    impact = scenario.impacts[0]
    assert cli("export", folder, "-o", path, "--impact", 0).status == 0
    proper = lisaorbits.KeplerianOrbits().compute_tps_deviation(np.array([4e7 + impact.time]))[0]
    expected = 4e7 + impact.time + proper[impact.spacecraft - 1]
    with h5py.File(path, "r+") as file:
        assert file["tm_12"].attrs["inj0_t_inj"] == pytest.approx(expected, rel=0, abs=1e-5)
        # LISA Glitch 2.0 asks for these types, and counts on from injection_count.
        assert [type(file.attrs[name]) for name in ("dt", "size", "t0")] == [np.float64, np.int64, np.float64]
        assert {series.attrs["injection_count"] for series in file.values()} == {1}
        file["tm_12"].attrs.update(injection_count=2, inj1_t_inj=expected + 100)
    times = [time for time, _ in GlitchFile.of(scenario.replace({"glitches.file": str(path)})).injections()]
    assert [times[0], times[-1]] == pytest.approx([impact.time, impact.time + 100], rel=0, abs=1e-5)
    assert cli("export", folder, "-o", path, "--impact", 0).refused("not an earlier export")
    assert cli("export", folder, "-o", tmp_path / "own.h5", "--impact", 0, "--t0", 7).status == 0
    with h5py.File(tmp_path / "own.h5") as file:
        assert file["tm_12"].attrs["inj0_t_inj"] == pytest.approx(7 + impact.time, rel=0, abs=1e-5)


def test_an_impact_that_breaks_a_link_is_no_glitch(cli, folder, edit, tmp_path):
    edit({"hardware.dws_range": 1e-7})
    assert cli("export", folder, "-o", tmp_path / "g.h5", "--impact", 0).refused("breaks a link")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_only_an_earlier_export_of_the_same_kind_is_replaced(cli, folder, tmp_path):
    for name in ("m.h5", "s.csv", "m.h5", "s.csv"):
        assert cli("export", folder, "-o", folder / name).status == 0
    (tmp_path / "notes.csv").write_text("frequency (Hz),mine\n")
    (tmp_path / "link.h5").symlink_to(folder / "tdi.nc")
    h5py.File(tmp_path / "theirs.h5", "w").close()
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for name in ("notes.csv", "theirs.h5"):
        assert cli("export", folder, "-o", tmp_path / name).refused(name, "not an earlier export")
    assert cli("export", folder, "-o", folder / "m.h5", "--impact", 0).refused("not an earlier export")
    for name in ("beatnotes.nc", "ttl.nc", "impacts.csv", "scenario.toml", "report.html", "../link.h5"):
        assert cli("export", folder, "-o", folder / name).refused("keeps for its own files")
    assert cli("export", folder, "-o", folder).refused("is a folder")
    assert cli("export", folder, "-o", tmp_path / "notes.csv" / "m.h5").refused("cannot write here")
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}


def test_a_failed_export_leaves_the_earlier_one(cli, finished, tmp_path, monkeypatch):
    cli("export", finished, "-o", tmp_path / "m.h5")
    earlier = (tmp_path / "m.h5").read_bytes()

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(exports, "_copy_series", full)
    outcome = cli("export", finished, "-o", tmp_path / "m.h5", "--t0", 1)
    assert outcome.status == 1 and "No space left" in outcome.err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [earlier]


def test_bad_requests_are_refused(cli, folder, edit, tmp_path):
    out = tmp_path / "out.h5"
    assert cli("export", tmp_path, "-o", out).refused("not the folder of a run")
    assert cli("export", folder, "-o", out, "--impact", 1).refused("has 1 impacts")
    assert cli("export", folder, "-o", out, "--impact", 0, "--length", 5).refused("length: must be")
    assert cli("export", folder, "-o", out, "--length", 2e4).refused("needs --impact")
    assert cli("export", folder, "-o", out, "--t0", "nan").refused("t0: must be")
    assert cli("export", folder, "-o", tmp_path / "s.csv", "--impact", 0).refused("neither --impact")
    (folder / "spectra.nc").unlink()
    assert cli("export", folder, "-o", tmp_path / "s.csv").refused("spectra.nc: is missing")
    edit({"noise.laser": 1.0})
    assert cli("export", folder, "-o", out).refused("beatnotes.nc: is stale")
    shutil.copytree(folder, folder / "seed-0001")
    assert cli("export", folder, "-o", out).refused("is an ensemble")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
