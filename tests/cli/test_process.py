import subprocess
import sys

SLOW = ("xarray", "matplotlib", "distributed")


def python(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def test_a_plain_run_from_stored_kernels_leaves_the_slow_libraries_alone(tmp_path):
    script = "import sys, dragfree.cli as c\ntry: c.main()\nfinally: print(*sys.modules)"
    for name in ("compiling", "stored"):
        modules = python(script, "run", "--set", "duration=10", "-q", "-o", tmp_path / name)
    assert (tmp_path / "stored" / "spectra.nc").exists()
    assert "numba" in modules and not {*SLOW} & set(modules)
