"""Reading a control law from numpy's .npz or MATLAB's .mat, which are told apart by their content."""

import math
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from dragfree.constellation import SPACECRAFT
from dragfree.errors import InputError, blaming
from dragfree.reading.files import digest, open_hdf5, require_file, require_size
from dragfree.scenario.laws import (
    FRACTION,
    MATRICES,
    ROOTS,
    SHORT_ROOTS,
    System,
    checked_system,
    function_of,
    is_function,
)
from dragfree.scenario.model import Scenario

SIZE_LIMIT = 20_000_000  # bytes, of the file and of its arrays once unpacked
_KEYS = {key.lower(): key for key in (*MATRICES, *FRACTION, "dt")} | {"ts": "dt"}
_ROOT_KEYS = SHORT_ROOTS | {key: key for key in ROOTS}
#: An array, a list of cells or of rows of them, or True for a variable of which only the name is read.
_Variable = np.ndarray | list | bool
_IN_MATLAB = "[A, B, C, D, dt] = ssdata(K); save('law.mat', 'A', 'B', 'C', 'D', 'dt', '-v7')"
_IN_NUMPY = "numpy.savez('law.npz', A=A, B=B, C=C, D=D)"


def _from_npz(path: Path) -> dict[str, _Variable]:
    with zipfile.ZipFile(path) as archive:
        require_size(path, sum(entry.file_size for entry in archive.infolist()), SIZE_LIMIT)
    with np.load(path, allow_pickle=False) as arrays:
        try:
            return dict(arrays)
        except ValueError as error:
            if "pickle" not in str(error):
                raise
    raise InputError(f"{path}: holds Python objects, such as None; save numbers alone, as in {_IN_NUMPY}")


def _plain(path: Path, value: Any) -> _Variable:
    """Return a sparse matrix as a dense one, and MATLAB's cells from tfdata and zpkdata as lists."""
    if hasattr(value, "toarray"):
        require_size(path, 8 * math.prod(value.shape), SIZE_LIMIT)
        return value.toarray()
    if value.dtype == object and value.ndim == 2:
        return [[np.ravel(cell) for cell in row] for row in value]
    return value


def _from_mat(path: Path) -> dict[str, _Variable]:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            require_size(path, sum(8 * math.prod(shape) for _, shape, _ in whosmat(file)), SIZE_LIMIT)
        except TypeError:  # an object has no shape
            raise InputError(f"{path}: holds a MATLAB object; save its matrices: {_IN_MATLAB}") from None
        file.seek(0)
        found = {name: value for name, value in loadmat(file).items() if not name.startswith("__")}
    if len(found) == 1 and (only := next(iter(found.values()))).dtype.names and only.size == 1:
        found = {name: only[name].item() for name in only.dtype.names}
    return {name: _plain(path, value) for name, value in found.items()}


def _from_hdf5(path: Path) -> dict[str, _Variable]:
    """Read MATLAB's version 7.3, which stores each matrix transposed, and an empty one as its sizes."""
    import h5py
    from scipy.sparse import csc_array

    unpacked = 0

    def array(item: h5py.Dataset) -> np.ndarray:
        nonlocal unpacked
        require_size(path, unpacked := unpacked + item.nbytes, SIZE_LIMIT)
        if item.attrs.get("MATLAB_empty"):
            return np.zeros(0)
        values = np.asarray(item[()]).T
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def variable(item: h5py.Dataset | h5py.Group) -> _Variable:
        if "MATLAB_sparse" in item.attrs:  # the number of rows; a matrix of zeros has only jc
            data, rows, starts = (
                array(item[key]) if key in item else np.zeros(0) for key in ("data", "ir", "jc")
            )
            matrix = csc_array((data, rows, starts), (int(item.attrs["MATLAB_sparse"]), len(starts) - 1))
            matrix.check_format()
            require_size(path, unpacked + 8 * math.prod(matrix.shape), SIZE_LIMIT)
            return matrix.toarray()
        if isinstance(item, h5py.Group) or "MATLAB_object_decode" in item.attrs:
            return True  # a struct or an object, of which only the name can matter
        if h5py.check_dtype(ref=item.dtype):
            return [[np.ravel(variable(item.file[cell])) for cell in row] for row in array(item)]
        return array(item)

    with open_hdf5(path, "a MATLAB file", alone=True) as file:
        items = {name: item for name, item in file.items() if not name.startswith("#")}
        if len(items) == 1 and isinstance(only := next(iter(items.values())), h5py.Group):
            items = dict(only.items())
        return {name: variable(item) for name, item in items.items()}


def _variables(path: Path) -> dict[str, _Variable]:
    require_size(path, path.stat().st_size, SIZE_LIMIT)
    with path.open("rb") as file:
        head = file.read(128)
    if not (head.startswith(b"PK") or head[126:] in (b"IM", b"MI") or 0 in head[:4]):  # the last: version 4
        raise InputError(f"{path}: not an .npz or a binary .mat file; use {_IN_NUMPY}, or {_IN_MATLAB}")
    try:
        if head.startswith(b"PK"):
            return _from_npz(path)
        return _from_hdf5(path) if head.startswith(b"MATLAB 7.3") else _from_mat(path)
    except InputError:
        raise
    except Exception:  # the readers raise a dozen kinds on a garbled file
        raise InputError(f"{path}: damaged, or not an .npz or .mat file") from None


def _law_among(variables: dict[str, _Variable]) -> dict[str, _Variable]:
    """Return a law's variables. Others are passed over, unless they could change what the law means."""
    given: dict[str, _Variable] = {}
    keys = _KEYS
    if {_KEYS.get(name.lower()) for name in variables} <= {"dt", None}:  # else k or p may be anything
        keys = _KEYS | _ROOT_KEYS
    for name, value in variables.items():
        if key := keys.get(name.lower()):
            if key in given and not np.array_equal(given[key], value):
                raise ValueError(f"holds {key} twice, once as {name}")
            given[key] = value
        elif name.lower() in ("e", "inputdelay", "outputdelay", "iodelay") and np.any(value):
            raise ValueError(f"holds {name}, but a law can have no descriptor matrix and no delay")
    if not given.keys() - {"dt", "gain"}:
        held = ", ".join(list(variables)[:8]) or "nothing"
        raise ValueError(f"holds {held:.100}, but not A, B, C and D; use {_IN_NUMPY}, or {_IN_MATLAB}")
    for name, value in variables.items():
        if "dt" not in given and name.lower() not in keys and getattr(value, "size", 0) == 1:
            raise ValueError(
                f"holds {name:.40} but no dt; add the sample time as dt, or 0 for a continuous law"
            )
    if any(key in given for key in FRACTION) and all(key in given for key in MATRICES):
        raise ValueError("holds both a transfer function and A, B, C and D; save only one of them")
    for key in (*FRACTION, *ROOTS[:2]):  # MATLAB has no vectors
        entry = given.get(key)
        if isinstance(entry, np.ndarray) and entry.ndim == 2 and min(entry.shape) < 2:
            given[key] = entry.ravel()
        elif key in ROOTS and isinstance(entry, list) and [*map(len, entry)] == [1]:  # a single cell
            given[key] = entry[0][0]
    return given


def read_law(path: str | Path, size: int) -> System:
    """Return the law in a file, for so many coordinates."""
    variables = _variables(require_file(path))
    with blaming(f"{path}: ", ValueError, TypeError):
        return checked_system(_law_among(variables), size)


def law_files(scenario: Scenario) -> list[str]:
    """Return the files of the laws, for each spacecraft in turn if any of them has laws of its own."""
    own = any("laws" in changes.get("control", {}) for changes in scenario.overrides.values())
    crafts = map(scenario.of_spacecraft, SPACECRAFT) if own else [scenario]
    laws = [law for craft in crafts for law in craft.control.laws.values()]
    named = [function_of(law["function"])[0] if is_function(law) else law for law in laws]
    return [path for path in named if isinstance(path, str)]


def law_digests(scenario: Scenario) -> tuple[str, ...]:
    """Return what a cache must add to a scenario in its key."""
    return tuple(map(digest, law_files(scenario)))
