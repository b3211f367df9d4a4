"""The two meteoroid studies, at a small size."""

import numpy as np
import pytest
import xarray as xr
from scipy.constants import Julian_year

from dragfree import Scenario
from dragfree.events.fluxes import gruen_flux
from dragfree.events.population import lisa_hull
from dragfree.pipeline.schedule.executor import Executor
from dragfree.signatures.snr import template_snr
from dragfree.signatures.templates import impact_template
from dragfree.studies import load_settings
from dragfree.studies.framework import Context
from dragfree.studies.meteoroids import signature


def test_the_signature_holds_together(tmp_path):
    short = {"duration": 1000, "dynamics.warmup": 400, "impacts.0.time": 400, "impacts.0.spacecraft": 3}
    with Executor(1, None, False) as executor:
        settings = load_settings("meteoroid-signature", None, short)
        result = signature.run(settings, Context(executor, tmp_path))
    data = result.dataset
    assert "signature" in result.figures
    assert all({"units", "long_name"} <= set(v.attrs) for v in data.variables.values())
    parts, whole = data.share.isel(coupling=slice(0, -2)).sum("coupling"), data.share.sel(coupling="all")
    assert abs(parts - whole).max() < 2e-3 * abs(whole).max()
    assert np.array_equal(whole.sel(michelson="Z"), data.Z.sel(case="noise-free"))
    assert abs(data.echoes - data.echoes_analytic).max() < 0.02 * abs(data.echoes).max()
    assert data.recovered_snr[-1] == pytest.approx(float(data.snr[-1]), rel=0.06)
    attitude = data.sc_attitude.sel(spacecraft=3)
    assert abs(attitude.diff("case")).max() < 0.02 * abs(attitude).max()
    assert (
        data.spectrogram.sel(segment=slice(-5, 75)).max()
        > 30 * data.spectrogram.sel(segment=slice(150, None)).max()
    )


def test_the_population_finds_the_masses_that_matter(cli, tmp_path):
    outcome = cli("study", "meteoroid-population", "-o", tmp_path, "--set", "hits=2", "--workers", 1)
    assert outcome.status == 0
    assert "glitches above SNR 8" in outcome.out
    data, scenario = xr.load_dataset(tmp_path / "study.nc"), Scenario.load("meteoroid")
    hit = data.isel(hit=0)

    def template(mass):
        momenta = {name: (mass * hit[f"hit_{name}"]).values for name in ("momentum", "angular_momentum")}
        return impact_template(scenario, {"time": hit.hit_time.values, **momenta})

    assert template(0.97 * hit.break_mass).valid.all()
    assert not template(1.03 * hit.break_mass).valid.all()
    assert template_snr(scenario, template(hit.glitch_mass.sel(snr=8)))["AET"] == pytest.approx(8, rel=0.02)
    exposure = 3 * Julian_year * lisa_hull(scenario).areas.sum()
    breaks = exposure * gruen_flux(data.break_mass).mean()
    assert float(data.link_break_rate) == pytest.approx(breaks, rel=1e-4)
    per_break = data.recovery_time_lost / data.link_break_rate
    assert (per_break > 134).all()  # the reach of TDI
    assert per_break.sel(strategy="fast") < min(per_break.sel(strategy="1"), 250)
    assert (data.failure_rate.sel(strategy="fast") < 0.1 * data.link_break_rate).all()
    failures, none = data.failure_rate, data.sel(strategy="none")
    assert float(none.scan_time_lost) == pytest.approx(14400 * float(breaks - none.failure_rate), rel=0.02)
    assert not data.scan_time_lost[1:].any()
    assert failures.any()
    assert (18000 * failures <= data.failure_time_lost).all() and (
        data.failure_time_lost <= 26000 * failures
    ).all()
    parts = data.recovery_time_lost + data.scan_time_lost + data.failure_time_lost
    assert data.science_time_lost.values == pytest.approx(parts.values)
    loud = exposure * gruen_flux(data.glitch_mass.sel(snr=8)).mean()
    assert float(data.glitch_rate.sel(snr=8)) == pytest.approx(loud - breaks, rel=1e-4)
    assert data.momentum_count.sum("group").values == pytest.approx([4 * exposure * gruen_flux(1e-14)] * 3)
    assert (data.lower_edge.sel(group="G7-"), data.upper_edge.sel(group="G1+")) == (-1e-2, 1e-8)


@pytest.mark.parametrize(
    ("study", "change"),
    [
        ("signature", "impacts=[]"),
        ("signature", "duration=2100"),
        ("signature", "noise.sources=[]"),
        ("population", "meteoroids.population=none"),
        ("population", "dynamics.limits=false"),
        ("population", "dynamics.solver=none"),
        ("population", "hits=1"),
        ("population", "recovery.guidance=propagated"),
    ],
)
def test_refusals_come_before_any_writing(cli, tmp_path, study, change):
    outcome = cli("study", f"meteoroid-{study}", "-o", tmp_path / "out", "--set", change)
    assert outcome.refused(change.partition("=")[0])
    assert not (tmp_path / "out").exists()


def test_the_population_study_flies_the_speeds_and_sides_of_mem(cli, tmp_path):
    rows = np.zeros((2, 13))
    rows[:, 0], rows[1, 5] = (10, 30), 2.0  # two a year on +z, from 20 to 40 km/s
    np.savetxt(tmp_path / "cube.txt", rows)
    changes = ["hits=2", "meteoroids.population=mem", f"meteoroids.mem_files=[{tmp_path / 'cube.txt'}]"]
    changes += ["meteoroids.smallest_mass=1e-9", "meteoroids.largest_mass=2e-9"]
    words = [word for change in changes for word in ("--set", change)]
    assert cli("study", "meteoroid-population", "-o", tmp_path / "out", "--workers", 1, *words).status == 0
    data = xr.load_dataset(tmp_path / "out" / "study.nc")
    assert float(data.impact_rate) == pytest.approx(3 * 13.5 * 2 * (1 - gruen_flux(2e-9) / gruen_flux(1e-9)))
    assert data.hit_momentum.values == pytest.approx(np.array([[0, 0, -3e4]] * 2), abs=1e4)
    assert data.population_glitch_rate.sel(population="mem") == data.glitch_rate.sel(snr=8) > 0
