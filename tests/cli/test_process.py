import subprocess
import sys

SLOW = (
    "scipy.interpolate",
    "scipy.optimize",
    "scipy.special",
    "scipy.sparse",
    "numpy.f2py",
    "xarray",
    "jinja2",
)


def python(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def test_a_plain_run_from_stored_kernels_leaves_the_slow_libraries_alone(tmp_path):
    script = "import sys, dragfree.cli as c\ntry: c.main()\nfinally: print(*sys.modules)"
    for name in ("compiling", "stored"):
        modules = python(script, "run", "--set", "duration=10", "-q", "-o", tmp_path / name)
    assert (tmp_path / "stored" / "spectra.nc").exists()
    assert "numba" in modules and not {*SLOW} & set(modules)


def test_what_was_put_off_works_when_it_is_used():
    script = """
from dragfree.cli.process import import_libraries
import_libraries()
import dask, gc, numpy, pytdi, scipy
print(gc.isenabled(), pytdi.interface.make_interp_spline([0, 1], [0, 4], k=1)(0.25))
print(scipy.interpolate.__spec__.name, numpy.testing.__spec__.name)
print("HighLevelGraph" in dask.delayed(abs)(1).dask._repr_html_())
"""
    assert python(script) == ["True", "1.0", "scipy.interpolate", "numpy.testing", "True"]
