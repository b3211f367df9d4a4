"""Routines: their constants, their cache, and their way to another process."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

from dragfree.numerics import routines
from dragfree.numerics.backend import cache
from dragfree.numerics.lanes import every
from dragfree.numerics.routines import call, routine
from dragfree.numerics.sparse import sparse
from dragfree.numerics.symbols import either

VALUES = np.random.default_rng(0).normal(size=(4, 4))


def polynomial(factor, x, out):
    a, b, c, d = (x[i] for i in range(4))
    out[0] = a - (b * c - d * a) * factor - (c * c + 0.0 * d - 1.0 * b)
    out[1] = either(every(a < 10.0), lambda: -(a * b + c * d) + b, lambda: c)


def run(code, values):
    out = np.zeros((2, 4))
    call(code, values, out)
    return out


@pytest.mark.parametrize("factor", [0.0, 1.0, -1.0, 2.5])
@pytest.mark.parametrize("values", [VALUES, VALUES + 20 * np.eye(4)], ids=["usual", "other"])
def test_a_routine_gives_what_python_does(factor, values):
    expected = np.zeros((2, 4))
    polynomial(factor, values, expected)
    np.testing.assert_allclose(run(routine(polynomial, 2, factor), values), expected, rtol=1e-13)


def test_a_stored_routine_is_not_traced_again_and_a_damaged_one_is(tmp_path, monkeypatch):
    traces, compiled = [], routines._define
    monkeypatch.setattr(cache, "_cache_root", lambda: tmp_path)
    monkeypatch.setattr(routines, "_define", lambda *all: traces.append(all) or compiled(*all))
    uncached = routine.__wrapped__
    first = run(uncached(polynomial, 2, 7.0), VALUES)
    np.testing.assert_array_equal(run(uncached(polynomial, 2, 7.0), VALUES), first)
    assert len(traces) == 1
    (file,) = tmp_path.rglob("*.kernel")
    file.write_bytes(file.read_bytes()[:-50])
    np.testing.assert_array_equal(run(uncached(polynomial, 2, 7.0), VALUES), first)
    assert len(traces) == 2


def test_a_routine_works_in_another_process():
    matrix = np.triu(VALUES)
    script = (
        "import pickle, sys; from dragfree.numerics.sparse import multiply\n"
        "m, x = pickle.load(sys.stdin.buffer); y = 0 * x; multiply(m, x, y)\n"
        "pickle.dump(y, sys.stdout.buffer)"
    )
    sent = pickle.dumps((sparse([matrix], range(4)), VALUES))
    done = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True, check=True)
    np.testing.assert_allclose(pickle.loads(done.stdout), matrix @ VALUES, rtol=1e-13)
