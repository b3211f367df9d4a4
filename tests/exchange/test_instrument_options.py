"""The options of LISA Instrument, each of which an import carries over or warns of."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import dragfree
from dragfree import InputError, Scenario
from dragfree.constellation import MOSAS
from dragfree.exchange.importing import imported_scenario
from dragfree.exchange.instrument_options import metadata_of
from dragfree.stages import beatnotes

THEIRS = Path(__file__).parents[1] / "data" / "peer" / "measurements.h5"
FREQUENCY = np.array([3e-4, 1e-3, 5e-3])


def each(value, members=MOSAS):
    return dict.fromkeys(members, value)


@pytest.fixture
def edited(tmp_path):
    """Its own file, of N1-12, with other metadata, and some beat notes taken off the plan or put on it."""

    def edit(free=(), held=(), **changes):
        path = shutil.copy(THEIRS, tmp_path / "edited.h5")
        with h5py.File(path, "r+") as file:
            metadata = json.loads(file.attrs["metadata_json"])
            file.attrs["metadata_json"] = json.dumps(metadata | changes)
            for name in free:
                file[name][...] = file[name][...] + 1e3
            for name in held:
                file[name][...] = metadata["fplan"][name[-2:]]
        return path

    return edit


ARMS = ["sci_carriers/21", "sci_carriers/31"]
THREE = {"lock_config": None, "free": [*ARMS, "ref_carriers/23"], "held": ["ref_carriers/21"]}


@pytest.mark.parametrize(
    ("changes", "lock"),
    [
        ({"lock_config": None}, "N1-12"),
        (THREE, "three"),
        ({"lock_config": None, "free": [*ARMS, *(f"ref_carriers/{mosa}" for mosa in MOSAS)]}, "six"),
        ({"lock_config": None, "lock": each("cavity") | each("adjacent", MOSAS[3:])}, "three"),
        ({"lock_config": None, "lock": each("cavity")}, "six"),
    ],
)
def test_a_lock_without_a_name_is_found_from_the_metadata_or_the_data(edited, caplog, changes, lock):
    assert imported_scenario(edited(**changes)).lasers.lock == lock
    assert not caplog.text


def test_a_run_that_took_three_locks_for_none_is_stale_and_told_so(edited, tmp_path, monkeypatch, caplog):
    path, folder = edited(**THREE), tmp_path / "run"
    with monkeypatch.context() as patch:
        patch.setattr(beatnotes, "revision", lambda _: 1)
        changes = {"lasers.lock": "six", "measurements.laser_knee": 0, "spectra.segment": 100}
        dragfree.import_measurements(path, folder, changes=changes, workers=1).close()
    assert list(dragfree.open_run(folder).stale) == ["beatnotes", "tdi", "spectra"]
    assert "this scenario's lasers.lock, measurements.laser_knee" in caplog.text
    assert beatnotes.revision(imported_scenario(path)) == 1


def psd(path, source, **changes):
    scenario = imported_scenario(path, changes={"noise.sources": [source], "tdi.generation": 1} | changes)
    channel = "eta_12" if source == "laser" else "X"
    return dragfree.noise_covariance(scenario, FREQUENCY, channels=[channel]).values.real.ravel()


@pytest.mark.parametrize(
    ("source", "plain", "shaped", "knee"),
    [
        ("laser", {"laser_shape": "white"}, {}, 2e-3),
        ("backlink", {"backlink_fknees": each(0.0)}, {"backlink_fknees": each(4e-3)}, 4e-3),
        (
            "test_mass",
            {"testmass_frelax": each(1e-3)},
            {"testmass_frelax": each(1e-3), "testmass_shape": "lowfreq-relax-stationary"},
            1e-3,
        ),
    ],
)
def test_the_model_has_the_shapes_of_its_noises(edited, source, plain, shaped, knee):
    ratio = psd(edited(**shaped), source) / psd(edited(**plain), source)
    np.testing.assert_allclose(ratio, 1 + (knee / FREQUENCY) ** 4, rtol=1e-6)


def test_a_table_replaces_the_files_shape_and_no_simulation_takes_one(edited, tmp_path):
    (tmp_path / "laser.csv").write_text("frequency,asd\n1e-5,30\n10,30\n")
    table = {"noise.tables.laser": str(tmp_path / "laser.csv")}
    white = psd(edited(laser_shape="white"), "laser")
    np.testing.assert_allclose(psd(THEIRS, "laser", **table), white, rtol=0.01)
    with pytest.raises(InputError, match=r"use noise\.tables"):
        Scenario().replace({"measurements.laser_knee": 2e-3})


def test_the_time_correlations_and_the_dws_are_carried_over(edited):
    asds = {"1": 0.1, "2": 0.1, "3": 0.4}
    path = edited(telemetry_dt=5000.0, moc_time_correlation_asds=asds, dws_asds=each(1e-9))
    scenario = imported_scenario(path)
    assert (scenario.clocks.correlation_interval, scenario.noise.dws) == (5000, 1e-9)
    assert [scenario.of_spacecraft(n).noise.time_correlation for n in (1, 2, 3)] == [1e-3, 1e-3, 4e-3]


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({"lock_config": None, "free": ARMS[:1]}, "its lock is none of"),
        ({"laser_shape": "pink"}, "laser_shape"),
        ({"testmass_shape": "pink"}, "testmass_shape"),
        ({"physics_upsampling": 1}, "physics_upsampling"),
        ({"interpolation_order": 5}, "interpolation_order"),
        ({"clockinv_maxiter": 1}, "clockinv_maxiter"),
        ({"clockinv_tolerance": 1e-3}, "clockinv_tolerance"),
        ({"noises_f_min_hz": 1e-3}, "noises_f_min_hz"),
        ({"clock_f_min_hz": 1e-3}, "clock_f_min_hz"),
        ({"tdir_modulations": "{'12': <function>}"}, "tdir_modulations"),
        ({"gw_file": "gws.h5"}, "gw_file"),
        ({"glitch_file": "glitch.h5"}, "glitch_file"),
        ({"orbit_resample_dt": 100.0}, "orbit_resample_dt"),
        ({"aafilter_coeffs": None}, "aafilter"),
        ({"aafilter_coeffs": [0.25] * 4}, "aafilter"),
        ({"telemetry_dt": 100.0}, "telemetry_downsampling"),
        ({"sc_jitter_eta_asds": each(5e-9, "123")}, "sc_jitter_eta_asds"),
        ({"mosa_jitter_phi_asds": each(5e-9), "ttl_file": "ttl.h5"}, "ttl_file"),
        ({"thermal_asds": 1.0}, "thermal_asds"),
    ],
)
def test_what_is_not_carried_over_is_warned_of_by_name(edited, caplog, changes, name):
    imported_scenario(edited(**changes))
    assert len(caplog.records) == 1 and name in caplog.text


def test_the_export_quotes_the_readout_that_is_in_the_tmi():
    scenario = Scenario.load("end-to-end", {"overrides.mosa12.noise.shared_readout": True})
    levels = metadata_of(scenario, 0.0, 400, np.arange(4.0))["oms_tmi_carrier_asds"]
    assert levels == dict.fromkeys(MOSAS, 1.42e-12) | {"12": 2e-12}


def test_jitter_along_the_arm_matters_only_without_the_tmi(caplog):
    imported_scenario(THEIRS)
    assert not caplog.text
    imported_scenario(THEIRS, changes={"tdi.use_tmi": False})
    assert "mosa_jitter_x_asds" in caplog.text
