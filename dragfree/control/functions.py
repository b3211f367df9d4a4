"""A user's law as a Python function: checked as text, and run and compiled only for a flight.

It is compiled by itself, and the flight calls its address. So no kernel changes with it, and since its code
is never stored, an edited file cannot meet an old compilation.
"""

import ast
import pickle
import re
import traceback
import warnings
from collections.abc import Callable, Sequence
from ctypes import c_void_p
from functools import lru_cache
from types import FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import carray, types

from dragfree.control.realisation import Realisation
from dragfree.errors import LOG, InputError, blaming, suggest
from dragfree.reading.files import read_text
from dragfree.scenario.laws import System, function_of

SIZE_LIMIT = 1_000_000  # bytes
_ARRAYS, _OPTIONAL = ("error", "state", "acceleration"), ("time", "parameters", "saturated")
#: The arrays whose addresses the compiled function takes. The first has the time, and gets 1 on an exception.
HEAD, ERROR, STATE, ACCELERATION, PARAMETERS, SATURATED = range(6)
#: A function is held against its model for so many samples of a steady error, in m or rad, like a loop's own.
_SAMPLES, _SMALL_ERROR, _TOLERANCE = 1000, 1e-9, 0.05
_COMPARED: set[bytes] = set()
_MODULE = "law"  # the name under which a file runs
_FORM = "step(error, state, acceleration), and may also name time, parameters and saturated"


class Function(NamedTuple):
    """A function's source, and all else that its compilation depends on."""

    key: str  # of the scenario, for messages
    path: str
    name: str
    source: str
    named: tuple[str, ...]  # those of the optional arguments that it takes
    loops: int
    states: int
    parameters: int | tuple[str, ...]  # how many, or their names

    def place(self, line: int | None) -> str:
        """Return the start of a message about a line."""
        return f"{self.key}: {self.path}" + (f", line {line}" if line else "")

    @property
    def parameter_dtype(self) -> np.dtype:
        named = self.parameters
        return np.dtype([(name, float) for name in named] if isinstance(named, tuple) else float)


def _named_arguments(function: Function, definition: ast.FunctionDef) -> tuple[str, ...]:
    """Return the optional arguments that a definition names, and refuse one that cannot be a law."""
    given = definition.args
    positional = [each.arg for each in (*given.posonlyargs, *given.args)]
    required = positional[3 : len(positional) - len(given.defaults)]
    required += [each.arg for each, default in zip(given.kwonlyargs, given.kw_defaults) if not default]
    misplaced = any(name in (*_ARRAYS, *_OPTIONAL) and name != own for name, own in zip(positional, _ARRAYS))
    if len(positional) < 3 or misplaced or set(required) - set(_OPTIONAL) or given.vararg or given.kwarg:
        found = f"{function.name}({ast.unparse(given)})"
        raise InputError(f"{function.place(definition.lineno)}: is {found:.100}, but must be {_FORM}")
    for node in ast.walk(definition):
        for target in node.targets if isinstance(node, ast.Assign) else ():
            if isinstance(target, ast.Name) and target.id in positional[1:3]:
                raise InputError(
                    f"{function.place(target.lineno)}: '{target.id} = ...' does not reach the flight; "
                    f"write into the array, as in {target.id}[:] = ..."
                )
    return tuple(name for name in _OPTIONAL if name in [*positional, *(a.arg for a in given.kwonlyargs)])


def read_function(key: str, law: System, loops: int) -> Function:
    """Return the function that an entry of ``control.laws`` names. Nothing in its file is run."""
    (path, name), given = function_of(law["function"]), law.get("parameters", [])
    parameters = tuple(given) if isinstance(given, dict) else len(given)
    function = Function(key, path, name, read_text(path, SIZE_LIMIT), (), loops, law["states"], parameters)
    try:
        tree = ast.parse(function.source, path)
    except (SyntaxError, RecursionError) as error:
        line, text = getattr(error, "lineno", None), getattr(error, "msg", "nested too deeply")
        raise InputError(f"{function.place(line)}: not valid Python: {text}") from None
    found = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    if name not in found:
        hint = suggest(name, found) if found else f"it needs a def {_FORM}"
        raise InputError(f"{function.place(None)}: defines no function '{name}'; {hint}")
    named = _named_arguments(function, found[name])
    if ("parameters" in named) != bool(parameters):
        problem = "takes no argument of that name" if parameters else "needs them; give a list of numbers"
        raise InputError(f"{key}.parameters: {name} in {path} {problem}")
    return function._replace(named=named)


def _raised(function: Function, error: BaseException) -> tuple[int | None, str]:
    """Return the last line of the user's file that an exception passed, and what it says."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == function.path]
    return lines[-1] if lines else None, f"{type(error).__name__}: {error}"


def _uncompiled(function: Function, error: Exception) -> tuple[int | None, str]:
    """Return the innermost line that one of numba's long messages names, and the gist of it."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    path = re.escape(function.path.replace("\\", "/").rpartition("/")[2])
    place = re.search(rf'{path}(?:", line | \(|:)(\d+)', text)
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.startswith("Failed in")]
    gist = " ".join(lines[:2]) if lines and lines[0].endswith(":") else "".join(lines[:1])
    if not place and (unknown := re.search(r"name '(\w+)' is not defined", text)):
        names = (node for node in ast.walk(ast.parse(function.source)) if isinstance(node, ast.Name))
        return min((node.lineno for node in names if node.id == unknown[1]), default=None), gist
    return int(place[1]) if place else _raised(function, error)[0], f"{gist:.300}"


def _with_all_arguments(function: Function, step: Callable[..., object]) -> Callable[..., object]:
    """Return a function of all six arguments. It is written out, since numba cannot unpack keywords."""
    passed = ", ".join([*_ARRAYS, *(f"{name}={name}" for name in function.named)])
    return eval(
        f"lambda {', '.join(_ARRAYS + _OPTIONAL)}: step({passed})", {"step": step, "__name__": _MODULE}
    )


def _executed(function: Function) -> tuple[Callable[..., object], Callable[..., object]]:
    """Run the file, and return its function in plain Python and for numba, with those that it calls."""
    plain: dict[str, Any] = {"__name__": _MODULE, "__file__": function.path}
    try:
        exec(compile(function.source, function.path, "exec"), plain)
    except (Exception, SystemExit) as error:
        line, text = _raised(function, error)
        raise InputError(f"{function.place(line)}: {text}") from None
    jitted = dict(plain)
    for name, value in list(plain.items()):
        own = getattr(value, "py_func", value)  # without the user's own decorator, whose cache could be stale
        if isinstance(own, FunctionType) and own.__globals__ is plain:
            copy = FunctionType(own.__code__, jitted, own.__name__, own.__defaults__, own.__closure__)
            copy.__kwdefaults__ = own.__kwdefaults__
            plain[name], jitted[name] = own, numba.njit(copy, boundscheck=True, error_model="numpy")
    return plain[function.name], jitted[function.name]


def _callback(function: Function, step: Callable[..., object]) -> Any:
    """Return machine code that calls the function on the arrays at six addresses."""
    loops, states, dtype = function.loops, function.states, function.parameter_dtype
    count = function.parameters if isinstance(function.parameters, int) else 1
    chosen = 0 if dtype.names else slice(None)

    def call(
        head: c_void_p,
        error: c_void_p,
        state: c_void_p,
        acceleration: c_void_p,
        parameters: c_void_p,
        saturated: c_void_p,
    ) -> None:
        status, given = carray(head, 2, np.float64), carray(saturated, loops, np.float64)
        flags = carray(saturated, loops, np.bool_)
        for i in range(loops):
            flags[i] = given[i] != 0.0
        try:
            step(
                carray(error, loops, np.float64),
                carray(state, states, np.float64),
                carray(acceleration, loops, np.float64),
                status[0],
                carray(parameters, count, dtype)[chosen],
                flags,
            )
        except Exception:
            status[1] = 1.0

    return numba.cfunc(types.void(*[types.voidptr] * 6))(call)


class Loaded(NamedTuple):
    plain: Callable[..., object]
    address: int


_CALLBACKS: list[object] = []  # each has to outlive every call of its code


def load(function: Function) -> Loaded:
    """Run a function's file, and compile the function. Laws that share it share its code."""
    with blaming(function.key):
        return _loaded(function._replace(key=""))


@lru_cache(maxsize=64)
def _loaded(function: Function) -> Loaded:
    plain, jitted = _executed(function)
    step, array = numba.njit(_with_all_arguments(function, jitted)), types.float64[::1]
    parameters = numba.from_dtype(function.parameter_dtype) if function.parameter_dtype.names else array
    try:
        with warnings.catch_warnings(action="ignore", category=numba.NumbaPerformanceWarning):
            step.compile((array, array, array, types.float64, parameters, types.boolean[::1]))
    except Exception as error:  # numba raises many kinds, not all of them its own
        line, text = _uncompiled(function, error)
        raise InputError(f"{function.place(line)}: numba cannot compile it: {text}") from None
    if step.nopython_signatures[0].return_type != types.none:
        raise InputError(
            f"{function.place(plain.__code__.co_firstlineno)}: {function.name} returns a value, which the "
            "flight would not see; write it into acceleration"
        )
    _CALLBACKS.append(callback := _callback(function, step))
    return Loaded(_with_all_arguments(function, plain), callback.address)


def _as_passed(function: Function, parameters: Sequence[float] | np.ndarray) -> np.ndarray:
    values, dtype = np.array(parameters, float), function.parameter_dtype
    return values.view(dtype).view(np.recarray)[0] if dtype.names else values


def _step_responses(
    function: Function, parameters: Sequence[float], model: Realisation, dt: float
) -> np.ndarray:
    """Return the accelerations after a step of every error, as (function or model, sample, loop)."""
    step, given = load(function).plain, _as_passed(function, parameters)
    error, free = _SMALL_ERROR / np.arange(1, function.loops + 1), np.zeros(function.loops, bool)
    state, memory = np.zeros(function.states), np.zeros(len(model.a))
    out = np.zeros((2, _SAMPLES, len(error)))
    for k in range(_SAMPLES):
        step(error.copy(), state, out[0, k], k * dt, given, free)
        out[1, k], memory = -model.c @ memory - model.d @ error, model.a @ memory + model.b @ error
    return out


def compare_with_model(
    function: Function, parameters: Sequence[float], model: Realisation, dt: float
) -> None:
    """Warn, once, if a function does not answer a small error as the linear system beside it does."""
    if (key := pickle.dumps((function, parameters, model, dt))) in _COMPARED:
        return
    _COMPARED.add(key)
    try:
        with np.errstate(all="ignore"):
            own, modelled = _step_responses(function, parameters, model, dt)
    except Exception:  # the flight reports it, if it comes to that
        return
    scale = np.abs(modelled) + np.median(np.abs(modelled), axis=0) + 1e-300
    if (difference := np.max(np.abs(own - modelled) / scale)) > _TOLERANCE:
        LOG.warning(
            f"{function.key}: after a step of {_SMALL_ERROR:g} in the error, {function.name} differs by "
            f"{difference:.0%} from the linear system C beside it, as acceleration = -C * error. "
            "The function is flown, but margins, model_psd and ground processing are those of C"
        )


def explain(function: Function, time: float, arrays: Sequence[np.ndarray]) -> str:
    """Return why a call failed, by repeating it in plain Python on copies of the arrays that it was given."""
    error, state, parameters, saturated = (each.copy() for each in arrays)
    given = _as_passed(function, parameters)
    try:
        with np.errstate(all="raise", under="ignore"):
            load(function).plain(error, state, np.zeros(len(error)), time, given, saturated)
    except Exception as raised:
        line, text = _raised(function, raised)
        return f"its law failed ({function.path}, line {line}: {text})"
    return f"its law wrote a number that is not finite ({function.name} in {function.path})"
