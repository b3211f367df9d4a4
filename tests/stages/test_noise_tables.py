"""Noise from tables: reading them, the series that they give, and the models that follow them."""

import shutil

import numpy as np
import pytest
from scipy import signal

import dragfree
from dragfree import InputError, Scenario
from dragfree.budget.conditions import Conditions
from dragfree.budget.model import model_psd, tdi_shares
from dragfree.noise.sources import BEAT_LEVELS, LOOP_LEVELS
from dragfree.numerics.spectrum import Spectrum
from dragfree.numerics.synthesis import SpectralNoise
from dragfree.optics.noise import OpticalNoise
from dragfree.reading.spectra import read_spectrum
from dragfree.scenario.noise_tables import TABLE_UNITS
from dragfree.spacecraft.hardware import make_hardware
from dragfree.spacecraft.noise import LoopNoise
from dragfree.stages import stage

ARMS = np.full(6, 8.3)
KEY = (1, 1, "test")
#: A slope of f^-4, a bump, and a line that is 0.2 mHz wide at its foot.
FREQUENCY = np.array([1e-3, 1e-2, 0.02, 0.04, 0.08, 0.1999, 0.2, 0.2001, 1.0])
ASD = np.array([1e4, 1, 1, 6, 1, 1, 200, 1, 1.0])


def write(path, frequency, asd):
    path.write_text("frequency,asd\n" + "".join(f"{f:.12g},{a:.12g}\n" for f, a in zip(frequency, asd)))
    return str(path)


@pytest.mark.parametrize(
    "text",
    [
        "frequency,asd\n0.01,2e-15\n0.1,3e-15\n0.1,3e-15\n",
        "Run 7\nPSD [m^2 s^-4/Hz];Frequency (Hz)\n9e-30;0,1\n4e-30;0,01\n",
        "# f asd\n0 0\n1e-2 2e-15\n1e-1 3e-15\n",
        "freq\tASD (m/s²/√Hz)\tpsd ((m/s^2)^2/Hz)\n0.01\t2e-15\t4e-30\n0.1\t3e-15\t9e-30\n",
    ],
)
def test_forms_of_one_table(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    np.testing.assert_allclose(read_spectrum(tmp_path / "t.csv", "m/s^2"), [[0.01, 0.1], [2e-15, 3e-15]])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (
            "0.01,1\n0.1,1\n",
            "no header row with the columns frequency, asd; .* noise.table_columns.test_mass",
        ),
        ("frequency (rad/s),asd\n1,1\n2,1\n", "the unit 'rad/s' cannot be converted to Hz"),
        ("frequency,asd (fm/sqrt(Hz))\n1,1\n2,1\n", "column asd: the unit .* cannot be converted"),
        ("frequency,asd\n1,1\n2,0\n", "row 3, column asd: 0 is not positive"),
        ("frequency,psd\n-1,1\n2,1\n", "row 2, column frequency"),
        ("frequency,asd\n1,1\n2,1\n1,3\n", "row 4, column frequency: 1 is in an earlier row"),
        ("frequency,asd,psd\n1,2,2\n2,2,2\n", "is not the square of asd"),
        ("frequency,asd\n1,nan\n2,1\n", "row 2, column asd: 'nan' is not a number"),
        ("frequency,asd\n0,1\n1,1\n", "two or more"),
    ],
)
def test_a_bad_table_is_refused_before_any_work(tmp_path, text, complaint):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=f"noise.tables.test_mass: .*t.csv: .*{complaint}"):
        stage("dynamics").layout(Scenario(noise={"tables": {"test_mass": tmp_path / "t.csv"}}))


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"testmass": "t"}, "did you mean 'test_mass'"),
        ({"sensing": "t"}, "several"),
        ({"ifo": ["t"]}, "3 of"),
    ],
)
def test_bad_names(tables, complaint):
    with pytest.raises(InputError, match=f"noise.tables: .*{complaint}"):
        Scenario().replace({"noise.tables": tables})


def test_power_laws_between_the_rows_and_constants_beyond():
    table = Spectrum(FREQUENCY, ASD)
    assert table.asd(np.array([0, 1e-5, 2e-3, 7.0])) == pytest.approx([1e4, 1e4, 1e4 / 16, 1])
    slope, line = 1e8 * (5e-4 + 1e-3 / 7 * (1 - 5.0**-7)), 0.1498 + 2e-4 * (200**2 - 1) / np.log(200**2)
    assert table.power(np.array([5e-4, 5e-3, 0.15, 0.3]))[::2] == pytest.approx([slope, line], 1e-6)


def test_the_series_has_the_spectrum():
    table, stream = Spectrum(FREQUENCY, ASD), SpectralNoise(KEY, Spectrum(FREQUENCY, ASD), 4)
    f, psd = signal.welch(stream.draw(-1_000_000, 3_000_000)[:, 0], 4, ("kaiser", 14), 2**17, 3 * 2**15)
    for low, high in [(3e-3, 0.012), (0.012, 0.03), (0.03, 0.1), (0.1, 0.199), (0.201, 0.4), (0.4, 1.2)]:
        band = (f > low) & (f < high)
        assert np.mean(psd[band] / table.asd(f[band]) ** 2) == pytest.approx(1, abs=0.04)
    line = psd[np.abs(f - 0.2) < 1e-3].sum() * f[1]
    assert line == pytest.approx(table.power(np.array([0.199, 0.201]))[0], rel=0.3)  # 60 independent values


@pytest.mark.parametrize("rate", [16, 100])
def test_a_flat_table_that_reaches_the_nyquist_frequency_is_white(rate):
    series = SpectralNoise(KEY, Spectrum(np.array([1.0, 50.0]), np.ones(2)), rate).draw(0, 400_000)[:, 0]
    psd = signal.welch(series, rate, nperseg=64, detrend=False)[1]
    assert psd[1:-1] == pytest.approx(1, abs=0.05)


def test_chunks_and_rates_change_nothing():
    table = Spectrum(FREQUENCY, ASD)
    whole = SpectralNoise(KEY, table, 16).draw(-9000, 300_000)
    assert (SpectralNoise(KEY, table, 16).draw(270_001, 280_000) == whole[279_001:289_000]).all()
    np.testing.assert_allclose(
        SpectralNoise(KEY, table, 12).draw(0, 30_000)[::3], whole[9000:49_000:4], atol=1e-9
    )


def drawn(scenario, name):
    """As (sample, channel), in physical units but for the mass."""
    if name in BEAT_LEVELS:
        optics = OpticalNoise(scenario)
        return np.hstack(optics.draw(0, 8000, np.full((6, np.diff(optics.delay_span(0, 8000))[0]), 8.3)))
    hardware, draws = make_hardware(scenario), LoopNoise(scenario, 1).draw(0, 8192)
    loads = np.hstack([draws.thrust, draws.actuation]) * hardware.load_sigma[0]
    return np.hstack([draws.sensing * hardware.reading_sigma[0, :16], loads, draws.test_mass, draws.solar])


CHAIN_LEVELS = ("clock", "modulation", "ranging")  # tested with the measurement chain


@pytest.mark.parametrize("name", [name for name in TABLE_UNITS if name not in CHAIN_LEVELS])
def test_a_flat_table_stands_for_each_level(tmp_path, name):
    """Twice the level, as tables and as numbers, with no knees: the same power on the same channels."""
    assert name in {*BEAT_LEVELS, *LOOP_LEVELS}
    source = {"isi": "readout", "tmi": "readout", "rfi": "readout"}.get(name, name)
    flat = {"readout_knee": 0, "test_mass_knee": 0, "test_mass_upturn": 0}
    base = Scenario(
        noise=flat | ({"sources": [source]} if name in BEAT_LEVELS else {}), couplings={"ttl": 1e-3}
    )
    levels = 2 * np.array(getattr(base.noise, name))
    files = [write(tmp_path / f"{i}.csv", [1, 8], [v, v]) if v else "" for i, v in enumerate(levels.flat)]
    numbers, tables = base.replace({f"noise.{name}": levels}), base.replace({f"noise.tables.{name}": files})
    usual, expected, found = (drawn(each, name) for each in (base, numbers, tables))
    same = (usual == expected).all(axis=0)
    assert (found[:, same] == usual[:, same]).all()
    assert found[:, ~same].std(axis=0) / expected[:, ~same].std(axis=0) == pytest.approx(1, abs=0.06)
    f = np.geomspace(1e-3, 0.1, 9)
    shares = [tdi_shares(each, f, ARMS) for each in (numbers, tables)]
    np.testing.assert_allclose(*shares, rtol=1e-3, atol=1e-60)


def test_the_model_keeps_a_line_between_its_knots(tmp_path):
    scenario = Scenario(noise={"tables": {"readout": write(tmp_path / "t.csv", FREQUENCY, 1e-11 * ASD)}})
    scenario, f = scenario.replace({"dynamics.solver": "none"}), np.arange(1, 20_000) * 2e-5
    near = np.abs(f - 0.2) < 5e-3
    exact = tdi_shares(scenario, f[near], ARMS).sum(axis=-1)
    np.testing.assert_allclose(model_psd(scenario, f, ARMS)[near], exact, rtol=5e-3)

    # The line is spread before it meets TDI, whose response curves across a coarse resolution.
    power = model_psd(scenario, np.arange(0.195, 0.205, 1e-6), ARMS)[:, 0].mean()
    for resolution, tolerance in ((2e-3, 0.02), (5e-4, 2e-3)):
        bins = np.arange(0.195 + resolution / 4, 0.205, resolution / 2)
        spread = model_psd(scenario, bins, ARMS, Conditions(resolution=resolution))[:, 0]
        assert spread.mean() == pytest.approx(power, rel=tolerance, abs=0)


@pytest.mark.parametrize("offset", [0.0, 0.06e-3, 0.125e-3])
def test_a_spread_line_is_a_gaussian_of_the_same_power(offset):
    bins, steepness = np.arange(0.195, 0.205, 1e-3) + offset, np.log(200**2) / 1e-4
    spread = Spectrum(FREQUENCY, ASD).asd(bins, resolution=2e-3) ** 2 - 1
    power = 2 * (200**2 - 1) / steepness - 2e-4  # of two exponential flanks, less the floor
    gaussian = power / 2e-3 * np.exp(-np.pi * ((bins - 0.2) / 2e-3) ** 2)
    assert spread.sum() * 1e-3 == pytest.approx(power, rel=1e-3, abs=0)
    # A line is placed only to an eighth of the resolution, which can cost its peak 1.2%.
    np.testing.assert_allclose(spread, gaussian, rtol=0, atol=0.015 * gaussian.max())


def test_a_level_in_an_override_replaces_the_inherited_table(tmp_path):
    (tmp_path / "s.toml").write_text(
        "[noise.tables]\nreadout = 'a.csv'\n[overrides.mosa12]\nnoise.isi = 1e-12\nnoise.tables.tmi = 'b.csv'"
    )
    tables = Scenario.load(tmp_path / "s.toml").of_mosa("12").noise.tables
    assert tables == {"tmi": str(tmp_path / "b.csv"), "rfi": str(tmp_path / "a.csv")}


def test_a_run_keeps_its_tables_follows_their_edits_and_matches_its_model(tmp_path):
    pushes, readout = write(tmp_path / "tm.csv", FREQUENCY, 1e-12 * ASD), tmp_path / "isi.csv"
    changes = {"duration": 8000, "dynamics.warmup": 400, "spectra.segment": 1000, "output.diagnostics": []}
    changes |= {"overrides.sc2.noise.tables.test_mass": pushes, "execution.chunk": 3000}
    scenario = Scenario().replace(
        changes | {"noise.tables.isi": write(readout, FREQUENCY[1:], 6e-12 * ASD[1:])}
    )
    with dragfree.run(scenario, tmp_path / "run", workers=1) as run:
        ratio = (run.spectra.psd / run.spectra.model_psd).sel(channel="X").load()
    assert ratio.sel(frequency=slice(0.035, 0.055)).mean() == pytest.approx(1, abs=0.25)

    def times(folder):
        return [(folder / f"{name}.nc").stat().st_mtime_ns for name in ("dynamics", "beatnotes")]

    before = times(tmp_path / "run")
    write(readout, [1e-3, 1], [1e-12, 1e-12])
    dragfree.run(scenario, tmp_path / "run", workers=1).close()
    after = times(tmp_path / "run")
    assert after[0] == before[0] and after[1] != before[1]
    readout.unlink(), (tmp_path / "tm.csv").unlink()
    moved = shutil.move(tmp_path / "run", tmp_path / "moved")
    dragfree.run(Scenario.load(moved / "scenario.toml"), moved, workers=1).close()
    assert times(moved) == after
