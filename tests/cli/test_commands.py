import subprocess
import sys

import pytest
import xarray as xr

import dragfree
from dragfree.scenario.presets import PRESETS
from dragfree.studies import STUDIES


def test_help_imports_no_scientific_library():
    script = "import sys, dragfree.cli as c\ntry: c.main(['--help'])\nfinally: print('numpy' in sys.modules)"
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "Examples:" in result.stdout
    assert result.stdout.endswith("False\n")


def test_version_and_the_list_of_studies(cli):
    assert cli("--version").out == f"dragfree {dragfree.__version__}\n"
    assert [line.split()[0] for line in cli("study").out.splitlines()] == list(STUDIES)


@pytest.mark.parametrize("preset", PRESETS)
def test_init_prints_the_preset(cli, tmp_path, preset):
    (tmp_path / "my.toml").write_text(cli("init", preset).out)
    assert dragfree.Scenario.load(tmp_path / "my.toml") == dragfree.Scenario.load(preset)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "duraton=5"], ["duraton", "did you mean 'duration'"]),
        (["--set", "solver=rk4"], ["did you mean 'dynamics.solver'"]),
        (["--set", "duration=long"], ["duration", "number"]),
        (["--set", "duration=nan"], ["duration", "finite"]),
        (["--set", "duration=-5"], ["duration", "-5"]),
        (["--set", "duration"], ["KEY=VALUE"]),
        (["--set", "orbits.files=[a.oem,b.oem,c.oem]"], ["a.oem", "no such file"]),
        (["--set", "control.drag_free=9"], ["control.drag_free", "unstable"]),
        (["--until", "tid"], ["did you mean 'tdi'"]),
        (["--workers", "0"], ["workers"]),
        (["--seeds", "9-1"], ["--seeds"]),
        (["sceince"], ["did you mean 'science'"]),
        (["missing.toml"], ["missing.toml", "no such file"]),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, tmp_path, arguments, words):
    outcome = cli("run", "-o", tmp_path / "out", *arguments)
    assert outcome.refused(*words), outcome
    assert not (tmp_path / "out").exists()


def test_a_span_outside_the_orbits_is_refused(cli, tmp_path, esa_orbits):
    files = f"orbits.files={esa_orbits('crema1-trailing')}"
    assert cli("run", "-o", tmp_path, "--set", files, "--set", "start=3.393e8").refused("outside the orbits")
    assert not list(tmp_path.glob("[!.]*"))


@pytest.mark.parametrize("command", [["run"], ["study", "jitter-suppression"]])
def test_someone_elses_folder_is_left_alone(cli, tmp_path, command):
    (tmp_path / "thesis.tex").write_text("mine")
    assert cli(*command, "-o", tmp_path).refused(str(tmp_path), "thesis.tex")
    assert cli(*command, "-o", tmp_path / "thesis.tex").refused("is a file")
    assert cli("info", tmp_path).refused("not the folder of a run")
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_diverging_loop_fails_with_its_time_and_leaves_no_result(cli, tmp_path):
    impact = "impacts=[{time=50, momentum=[0,0,0], angular_momentum=[1e5,0,0]}]"
    outcome = cli(
        "run", "-o", tmp_path, "--set", "duration=200", "--set", impact, "--set", "dynamics.limits=false"
    )
    assert outcome.status == 1
    assert "spacecraft 1: the loop diverged at t = 50.06 s, in " in outcome.err
    assert "dynamics" not in dragfree.open_run(tmp_path)


def test_quiet_prints_nothing(cli, tmp_path):
    assert cli("run", "-q", "-o", tmp_path, "--until", "frames") == (0, "", "")
    assert cli("--quiet", "run", "-o", tmp_path, "--until", "frames") == (0, "", "")


def test_the_jitter_study_writes_its_dataset_figure_and_report(cli, tmp_path):
    outcome = cli("study", "jitter-suppression", "-o", tmp_path, "--set", "duration=3000")
    assert str(tmp_path / "jitter.png") in outcome.out
    assert {p.name for p in tmp_path.glob("[!.]*")} == {
        "study.nc",
        "jitter.png",
        "report.html",
        "settings.toml",
    }
    asd = xr.load_dataset(tmp_path / "study.nc").asd
    assert asd.dims == ("case", "frequency")
    level = asd.sel(frequency=slice(0.035, 0.05)).mean("frequency")
    ratio = level / level.sel(case="no_dynamics")
    assert ratio.sel(case="no_tmi") > 30
    assert ratio.sel(case=["thrust_on", "thrust_off"]).values == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("key", ["noise.laser", "noise.isi", "noise.test_mass", "couplings.ttl"])
def test_a_level_whose_spectrum_would_overflow_is_refused(cli, tmp_path, key):
    assert cli("run", "-o", tmp_path / "run", "--set", f"{key}=1e200").refused(key)
