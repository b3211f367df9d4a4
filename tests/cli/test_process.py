import subprocess
import sys

SLOW = ("xarray", "matplotlib", "distributed")


def test_a_plain_run_prints_one_line_into_a_pipe_and_leaves_the_slow_libraries_alone(cli, tmp_path):
    words = "run", "--set", "duration=10", "-o"
    assert cli(*words, tmp_path / "compiling").status == 0  # which stores the kernels
    script = """
import runpy, sys
try: runpy.run_module("dragfree", run_name="__main__")
finally: print(*sys.modules)
"""
    command = [sys.executable, "-c", script, *words, tmp_path / "stored"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    said, modules = done.stdout.splitlines()
    assert said == f"{tmp_path / 'stored'}: orbits, frames, dynamics, beatnotes, tdi, spectra"
    assert [line for line in done.stderr.splitlines() if not line.startswith("Compiling")] == []
    assert (tmp_path / "stored" / "spectra.nc").exists()
    assert "numba" in modules.split() and not {*SLOW} & {*modules.split()}
