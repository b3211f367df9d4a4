"""A guard against comparisons that cannot fail.

``pytest.approx`` allows 1e-12 by default, and numpy's and xarray's ``allclose`` allow 1e-8. A strain of
1e-21 equals anything within those, so a test that compares small numbers must state its own tolerance.
"""

import functools
import inspect
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

TESTS = Path(__file__).parent
#: Each comparison's home and name, and its argument that holds the expected values. Then come the names and
#: defaults of its relative and absolute tolerances.
COMPARISONS = [
    (pytest, "approx", "expected", ("rel", 1e-6), ("abs", 1e-12)),
    (np, "allclose", "b", ("rtol", 1e-5), ("atol", 1e-8)),
    (np, "isclose", "b", ("rtol", 1e-5), ("atol", 1e-8)),
    (xr.testing, "assert_allclose", "b", ("rtol", 1e-5), ("atol", 1e-8)),
]


def magnitudes(expected):
    """Return the sizes of the finite numbers in a value, as one array for each variable or key."""
    if isinstance(expected, Mapping):
        return [sizes for value in expected.values() for sizes in magnitudes(value)]
    values = np.asarray(expected)
    if values.dtype.kind not in "iufc":
        return []
    return [np.abs(values[np.isfinite(values)])]


def default_decides(expected, relative, absolute):
    """Tell whether the default absolute tolerance, and not the relative one, would judge any value.

    Zeros pass beside larger values, since those give the scale.
    """
    judged = (sizes[sizes > 0] if sizes.any() else sizes for sizes in magnitudes(expected))
    return any((relative * sizes < absolute).any() for sizes in judged)


def guarded(compare, expected, relative, absolute):
    signature = inspect.signature(compare)

    @functools.wraps(compare)
    def checked(*arguments, **keywords):
        __tracebackhide__ = True
        if Path(sys._getframe(1).f_code.co_filename).is_relative_to(TESTS):
            given = signature.bind(*arguments, **keywords).arguments
            if given.get(absolute[0]) is None and default_decides(
                given[expected], given.get(*relative) or 0, absolute[1]
            ):
                pytest.fail(
                    f"{compare.__name__} would allow {absolute[1]:g} on numbers that are too small for it; "
                    f"pass {absolute[0]}=0, or a tolerance of their own scale"
                )
        return compare(*arguments, **keywords)

    return checked


def install():
    for home, name, *arguments in COMPARISONS:
        setattr(home, name, guarded(getattr(home, name), *arguments))
