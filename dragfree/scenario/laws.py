"""The entries of ``control.laws``: a file's name, or a table with a linear system or a function."""

import inspect
import math
import os
import re
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from dragfree.errors import suggest
from dragfree.scenario.fields import absolute
from dragfree.scenario.signals import COORDINATES
from dragfree.scenario.validation import PathMark, refusal

MOST_STATES = 300  # of all laws together
#: A system has the keys of one of these forms, and ``dt`` if it is discrete.
FRACTION, ROOTS, MATRICES = ("num", "den"), ("zeros", "poles", "gain"), ("A", "B", "C", "D")
SHORT_ROOTS = dict(zip("zpk", ROOTS))
_KEYS = "num and den; zeros, poles and gain; or A, B, C and D"
_LARGEST = 1e100
_CONJUGATE = 1e-9  # the relative rounding within which two roots are a pair
_FORMS = f"must be a file's name, a linear system, or a table with a function or with {_KEYS}"
#: The keys of a law that is a function. It may have those of a linear system too, for the models.
_OF_FUNCTION = ("function", "states", "parameters")
_MOST_PARAMETERS = 1000
_IN_A_FILE = (
    "write it to a file, as with %%writefile law.py in a notebook, and give the law as "
    "{'function': 'law.py:step', 'states': 2}"
)

System = dict[str, Any]


def coordinates_of(name: str) -> list[str]:
    return name.split(",")


def is_function(law: object) -> bool:
    return isinstance(law, Mapping) and "function" in law


def function_of(text: str) -> tuple[str, str]:
    """Return the file and the name of a function that is given as law.py:step."""
    path, _, name = text.rpartition(":")
    return path, name


def linear_part(law: System) -> System:
    """Return the linear system that stands for a function in the models; it is empty if there is none."""
    system = {key: value for key, value in law.items() if key not in _OF_FUNCTION}
    return system if system.keys() - {"dt"} else {}


def _numbers(value: object, key: str) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{key} has rows of different lengths") from None
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "iuf" or not np.all(np.abs(array.astype(float)) < _LARGEST):
        raise ValueError(f"{key} must hold real numbers, all finite and below {_LARGEST:g}")
    return array.astype(float)


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or np.asarray(value).ndim > 0


def _polynomials(value: Any, key: str, size: int) -> list[list[list[float]]]:
    """Return polynomials as [output][input][power], with no leading zeros. A single one may come alone."""
    rows = [[value]]
    if _is_list(value) and len(value) and all(_is_list(row) and len(row) for row in value):
        rows = [list(row) if size > 1 or _is_list(row[0]) else [row] for row in value]
    if len(rows) != size or any(len(row) != size for row in rows):
        raise ValueError(
            f"ill-sized: {key} must be {size}x{size} polynomials, with a row and a column for each coordinate"
        )
    arrays = [[np.atleast_1d(_numbers(entry, key)) for entry in row] for row in rows]
    if any(entry.ndim > 1 or not entry.size for row in arrays for entry in row):
        raise ValueError(f"{key} must list a polynomial's coefficients, the highest power first")
    return [[np.trim_zeros(entry, "f").tolist() or [0.0] for entry in row] for row in arrays]


def fractions_of(system: System) -> list[list[tuple[list[float], list[float]]]]:
    """Return a checked transfer function as a numerator and a denominator for each output and input."""
    if not isinstance(system["num"][0], list):
        return [[(system["num"], system["den"])]]
    return [list(zip(*rows)) for rows in zip(system["num"], system["den"])]


def _factors_of(system: System) -> list[list[tuple[np.ndarray, np.ndarray, float]]]:
    """Return a checked system's zeros, poles and gain for each output and input."""
    zeros, poles, gains = (system[key] if np.ndim(system["gain"]) else [[system[key]]] for key in ROOTS)
    return [
        [(np.array(z, complex), np.array(p, complex), k) for z, p, k in zip(*rows)]
        for rows in zip(zeros, poles, gains)
    ]


def order_of(system: System) -> int:
    if "A" in system:
        return len(system["A"])
    if "gain" in system:
        return sum(len(poles) for row in _factors_of(system) for _, poles, _ in row)
    return sum(len(den) - 1 for row in fractions_of(system) for _, den in row)


def _fraction(given: Mapping[str, object], size: int) -> System:
    polynomials = {key: _polynomials(given[key], key, size) for key in FRACTION}
    for num, den in (pair for row in fractions_of(polynomials) for pair in row):
        if not den[0]:
            raise ValueError("den is zero")
        if len(num) > len(den):
            raise ValueError(
                f"improper: num has degree {len(num) - 1} and den only {len(den) - 1}, "
                "so it would need future readings; add a pole"
            )
    return {key: rows if size > 1 else rows[0][0] for key, rows in polynomials.items()}


def _roots(value: Any, key: str) -> list[float | str]:
    """Return a list of roots, the complex ones as text, since TOML has no such numbers."""
    entries = list(value) if _is_list(value) else [value]
    try:
        roots = np.array([complex(re.sub("i$", "j", "".join(str(entry).split()))) for entry in entries])
    except ValueError:
        raise ValueError(f"{key} must list numbers, with complex ones as text, such as '-0.1+0.2j'") from None
    _numbers(np.abs(roots), key)
    for root in roots[np.abs(roots.imag) > _CONJUGATE * np.abs(roots)]:
        same, mirrored = (np.sum(np.abs(roots - at) <= _CONJUGATE * abs(at)) for at in (root, root.conj()))
        if same != mirrored:
            raise ValueError(f"{key} has {root:g} without its conjugate; list both")
    return [str(root).strip("()") if root.imag else root.real for root in roots.tolist()]


def _factored(given: Mapping[str, Any], size: int) -> System:
    gain = _numbers(given["gain"], "gain")
    if gain.shape != (size, size) and not gain.size == size == 1:
        raise ValueError(f"ill-sized: gain must be {size}x{size}, for {size} coordinate(s)")
    system: System = {"gain": gain.tolist() if size > 1 else gain.item()}
    for key in ROOTS[:2]:
        rows = given[key] if size > 1 else [[given[key]]]
        if not _is_list(rows) or [len(row) if _is_list(row) else 0 for row in rows] != [size] * size:
            raise ValueError(f"ill-sized: {key} must be {size}x{size} lists, by output and input")
        roots = [[_roots(entry, key) for entry in row] for row in rows]
        system[key] = roots if size > 1 else roots[0][0]
    for zeros, poles, _ in (entry for row in _factors_of(system) for entry in row):
        if len(zeros) > len(poles):
            raise ValueError(
                f"improper: it has {len(zeros)} zero(s) and only {len(poles)} pole(s), "
                "so it would need future readings; add a pole"
            )
    return {key: system[key] for key in ROOTS}


def expanded(system: System) -> System:
    """Return a law of zeros, poles and gain as polynomials or, if it is discrete, as matrices.

    Those are expanded about z = 1, where polynomials in z would lose its slow roots.
    """
    from scipy.linalg import block_diag
    from scipy.signal import tf2ss

    factors, dt = _factors_of(system), system.get("dt")
    if not dt:
        num = [[(k * np.atleast_1d(np.poly(z)).real).tolist() for z, _, k in row] for row in factors]
        den = [[np.atleast_1d(np.poly(p)).real.tolist() for _, p, _ in row] for row in factors]
        return {"num": num, "den": den}
    unit, blocks, direct = np.eye(len(factors)), [], np.zeros((len(factors),) * 2)
    for i, row in enumerate(factors):
        for j, (zeros, poles, gain) in enumerate(row):
            a, b, c, d = tf2ss(np.poly(zeros - 1).real, np.poly(poles - 1).real)
            n, direct[i, j] = len(poles), gain * d.item()
            blocks.append((a[:n, :n] + np.eye(n), b[:n] * unit[j], unit[:, [i]] * gain * c[:, :n]))
    a, b, c = zip(*blocks)
    return {"A": block_diag(*a), "B": np.vstack(b), "C": np.hstack(c), "D": direct, "dt": dt}


def _matrices(given: Mapping[str, object], size: int) -> System:
    arrays = {key: _numbers(given[key], key) for key in MATRICES}
    order = len(np.atleast_2d(arrays["A"])) if arrays["A"].size else 0
    if arrays["D"].size == 1 and not arrays["D"].any():  # as MATLAB and python-control take it
        arrays["D"] = np.zeros((size, size))
    for key, shape in zip(MATRICES, [(order, order), (order, size), (size, order), (size, size)]):
        array = arrays[key]
        unambiguous = array.size == math.prod(shape) and (not array.size or (array.ndim < 2 and 1 in shape))
        if array.shape != shape and not unambiguous:
            raise ValueError(
                f"ill-sized: {key} is {'x'.join(map(str, np.atleast_2d(array).shape))}, but must be "
                f"{shape[0]}x{shape[1]} for {order} state(s) and {size} coordinate(s)"
            )
        arrays[key] = array.reshape(shape)
    return {key: array.tolist() for key, array in arrays.items()}


def _sample_time(given: Mapping[str, Any]) -> System:
    dt = given.get("dt", 0.0)
    if np.asarray(dt).dtype.kind not in "iuf" or np.size(dt) != 1 or not 0 <= np.ravel(dt)[0] < _LARGEST:
        raise ValueError("dt must be the sample time in seconds, or 0 for a continuous law")
    return {"dt": float(np.ravel(dt)[0])} if np.any(dt) else {}


def checked_system(given: Mapping[str, Any], size: int) -> System:
    """Return a law for so many coordinates, in its one written form. A ValueError says what is wrong."""
    keys = next((form for form in (FRACTION, ROOTS) if given.keys() & set(form)), MATRICES)
    for key in given:
        if key not in (*keys, "dt"):
            raise ValueError(f"unknown key {key!r:.40}; give {_KEYS}; and perhaps dt")
    if missing := [key for key in keys if key not in given]:
        raise ValueError(f"lacks {' and '.join(missing)}; give {_KEYS}")
    sampling = _sample_time(given)
    system = {FRACTION: _fraction, ROOTS: _factored, MATRICES: _matrices}[keys](given, size)
    if order_of(system) > MOST_STATES:
        raise ValueError(f"has {order_of(system)} states, over the limit of {MOST_STATES}")
    return system | sampling


def _parameters(given: object) -> list[float] | dict[str, float]:
    names = list(given) if isinstance(given, Mapping) else []
    values = _numbers([*given.values()] if isinstance(given, Mapping) else given, "parameters")
    if values.ndim > 1 or values.size > _MOST_PARAMETERS or not all(str(n).isidentifier() for n in names):
        raise ValueError(f"parameters must be a list of up to {_MOST_PARAMETERS} numbers, or named numbers")
    return dict(sorted(zip(names, values.tolist()))) if names else values.ravel().tolist()


def _checked_function(given: Mapping[str, Any], size: int) -> System:
    if callable(given["function"]):
        raise ValueError(f"a run must be able to keep its function: {_IN_A_FILE}")
    path, name = function_of(str(given["function"]))
    if not (path and name.isidentifier()):
        raise ValueError("function must name a file and a function in it, as in 'law.py:step'")
    states = given.get("states", 0)
    if isinstance(states, bool) or not isinstance(states, Real) or states not in range(MOST_STATES + 1):
        raise ValueError(f"states must be a whole number from 0 to {MOST_STATES}")
    known = (*_OF_FUNCTION, "dt", *FRACTION, *ROOTS, *MATRICES)
    for key in given.keys() - set(known):
        raise ValueError(f"unknown key {key!r:.40}; {suggest(str(key), known)}")
    law: System = {"function": f"{absolute(path)}:{name}", "states": int(float(states))}
    if parameters := _parameters(given.get("parameters", [])):
        law["parameters"] = parameters
    system = linear_part(dict(given))
    return law | (checked_system(system, size) if system else _sample_time(given))


def _from_object(system: Any, coordinates: list[str]) -> System:
    """Convert a system of python-control or scipy.signal, which is known by its attributes."""
    keys = next((each for each in (MATRICES, FRACTION, ROOTS) if all(hasattr(system, k) for k in each)), ())
    if inspect.isroutine(getattr(system, "py_func", system)):
        raise ValueError(f"a run must be able to keep its function: {_IN_A_FILE}")
    if not keys or not hasattr(system, "dt"):
        raise ValueError(f"{_FORMS}, not {type(system).__name__}")
    for labels in (getattr(system, f"{kind}_labels", []) for kind in ("input", "output")):
        if sorted(labels) == sorted(coordinates) and list(labels) != coordinates:
            raise ValueError(f"the system's signals are in another order: {','.join(labels)}")
    # No dt means continuous to scipy.signal, but undecided to python-control, which a gain may well be.
    undecided = system.dt is None and hasattr(system, "input_labels") and len(system.poles())
    if undecided or system.dt is True:
        raise ValueError(
            f"its dt is {system.dt}, but dt must be the sample time: pass dt=0 for a continuous law, as in "
            "control.tf(num, den, dt=0), or the step of dynamics.rate in seconds for a discrete one"
        )
    given = {key: getattr(system, key) for key in keys} | {"dt": system.dt or 0.0}
    return expanded(checked_system(given, len(coordinates))) if keys == ROOTS else given


def _entry(value: object, coordinates: list[str]) -> str | System:
    if isinstance(value, Mapping) and list(value) == ["file"]:
        value = value["file"]
    if isinstance(value, str | os.PathLike):
        if not os.fspath(value):
            raise ValueError(_FORMS)
        if re.search(r"\.py(:\w+)?$", os.fspath(value)):
            raise ValueError("a function is given in a table, as in { function = 'law.py:step', states = 2 }")
        return absolute(os.fspath(value))
    if not isinstance(value, Mapping):
        value = _from_object(value, coordinates)
    elif value.keys() & SHORT_ROOTS.keys() and not value.keys() & set(ROOTS):
        value = {str(SHORT_ROOTS.get(key, key)): each for key, each in value.items()}
    return (_checked_function if is_function(value) else checked_system)(value, len(coordinates))


def law_name(key: object) -> str:
    """Return a law's name from its coordinates, which come as a tuple, or parted by commas or spaces."""
    text = ",".join(map(str, key)) if isinstance(key, tuple) else str(key)
    return ",".join(re.split(r"[\s,]+", text.strip()))


def _checked_laws(laws: object) -> object:
    """Return the laws in the order of the loops. None in place of a law restores the loop's default."""
    if not isinstance(laws, Mapping):
        raise ValueError("must be a table with a law for each coordinate")
    checked: dict[str, str | System] = {}
    for name, value in {law_name(key): value for key, value in laws.items()}.items():
        taken = [each for other in checked for each in coordinates_of(other)]
        try:
            for coordinate in coordinates_of(name):
                if coordinate not in COORDINATES:
                    raise ValueError(f"no coordinate {coordinate!r:.40}; {suggest(coordinate, COORDINATES)}")
                if coordinate in taken and value is not None:
                    raise ValueError(f"{coordinate} is given two laws")
                taken.append(coordinate)
            if value is not None:
                checked[name] = _entry(value, coordinates_of(name))
        except ValueError as error:
            raise refusal(name, error) from None
    return dict(sorted(checked.items(), key=lambda item: COORDINATES.index(coordinates_of(item[0])[0])))


Laws = Annotated[dict[str, Any], BeforeValidator(_checked_laws), PathMark]


def _without_path(law: str | System) -> str | System:
    if isinstance(law, str):
        return "file"
    return law | {"function": function_of(law["function"])[1]} if is_function(law) else law


def without_paths(laws: Mapping[str, str | System]) -> dict[str, object]:
    """Return the laws without their files' paths, since a file may move and only its contents count."""
    return {name: _without_path(law) for name, law in laws.items()}
