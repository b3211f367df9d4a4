"""Laws in files as numpy and MATLAB save them, and those files as inputs of a run."""

import shutil

import h5py
import numpy as np
import pytest
from scipy import io, signal, sparse

from dragfree import InputError, Scenario, impact_template, open_run, run, template_snr
from dragfree.control.law_files import read_law

NUM, DEN = [1.0, 0.3, 0.02], [0.2, 1.0, 0.0]
ABCD = dict(zip("ABCD", signal.tf2ss(NUM, DEN)))
LAW = {key: matrix.tolist() for key, matrix in ABCD.items()}


def store_73(file, name, value):
    if sparse.issparse(value):
        group, matrix = file.create_group(name), sparse.csc_array(value)
        group.attrs["MATLAB_sparse"], group["jc"] = np.uint64(matrix.shape[0]), matrix.indptr.astype("u8")
        if matrix.nnz:
            group["data"], group["ir"] = matrix.data, matrix.indices.astype("u8")
    elif not (value := np.atleast_2d(value).T).size:
        file[name] = np.array(value.shape, "u8")
        file[name].attrs["MATLAB_empty"] = 1
    elif value.dtype == object:
        cells = [store_73(file, f"#refs#/{name}{i}", cell) for i, cell in enumerate(value.flat)]
        file[name] = np.array(cells, h5py.ref_dtype).reshape(value.shape)
    elif np.iscomplexobj(value):
        file[name] = np.rec.fromarrays([value.real, value.imag], names="real,imag")
    else:
        file[name] = value
    return file[name].ref


def save_73(path, variables):
    """MATLAB's HDF5: a block of 512 bytes with the header, and matrices by columns."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store_73(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez_compressed(file, **variables)


SAVERS = {
    "npz": save_npz,
    "v4": lambda path, variables: io.savemat(path, variables, format="4"),
    "v7": lambda path, variables: io.savemat(path, variables, do_compression=True),
    "struct": lambda path, variables: io.savemat(path, {"K": variables}),
    "v7.3": save_73,
}


@pytest.mark.parametrize("kind", SAVERS)
def test_each_format_gives_the_same_law(tmp_path, kind):
    path, lower = tmp_path / "law.mat", {key.lower(): value for key, value in ABCD.items()}
    for variables, law in (
        (ABCD, LAW),
        (lower | {"Ts": 0.0625, "gamma": 1.2}, LAW | {"dt": 0.0625}),
        ({"num": NUM, "den": DEN, "dt": 0}, {"num": NUM, "den": DEN}),
        (
            {"z": np.zeros((0, 1)), "p": np.array([[-1 + 2j], [-1 - 2j], [-3]]), "k": 1.5},
            {"zeros": [], "poles": ["-1+2j", "-1-2j", -3.0], "gain": 1.5},
        ),
        (ABCD | {"dt": 0, "k": 3, "P": np.eye(2)}, LAW),
    ):
        SAVERS[kind](path, variables)
        assert read_law(path, 1) == law
    whole = path.read_bytes()
    for length in (0, 3, 100, len(whole) // 2):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"law\.mat: "):
            read_law(path, 1)


def cells(rows):
    array = np.empty((len(rows), len(rows)), object)
    for i, j in np.ndindex(array.shape):
        array[i, j] = np.array([rows[i][j]], float)
    return array


@pytest.mark.parametrize("kind", ["v7", "v7.3"])
def test_matlabs_cells_and_sparse_matrices(tmp_path, kind):
    def read(variables, size=1):
        SAVERS[kind](tmp_path / "law.mat", variables)
        return read_law(tmp_path / "law.mat", size)

    assert read({"num": cells([[[0, *NUM]]]), "den": cells([[[0, *DEN]]])}) == {"num": NUM, "den": DEN}
    fraction = {"num": [[NUM, [2.0]], [[0.0], NUM]], "den": [[DEN, DEN], [[1.0], DEN]]}
    assert read({key: cells(rows) for key, rows in fraction.items()}, 2) == fraction
    roots = {"zeros": [-1.0], "poles": [-2.0, 0.0], "gain": 3.0}
    assert read({"z": cells([[[-1]]]), "p": cells([[[-2, 0]]]), "k": 3}) == roots
    roots = {"zeros": [[[-1.0], []], [[], []]], "poles": [[[-2.0], [-3.0]], [[], [-4.0]]]}
    gain = [[1.0, 2.0], [0.0, 4.0]]
    assert read({key: cells(rows) for key, rows in roots.items()} | {"k": gain}, 2) == roots | {"gain": gain}
    assert read(ABCD | {"A": sparse.csc_array(ABCD["A"]), "E": sparse.csc_array((2, 2))}) == LAW
    with pytest.raises(InputError, match="descriptor"):
        read(ABCD | {"E": sparse.csc_array(2 * np.eye(2))})
    with pytest.raises(InputError, match="over the limit"):
        read(ABCD | {"E": sparse.eye_array(2000, format="csc")})


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"arr_0": np.eye(2)}, "holds arr_0, but not A, B, C and D"),
        (ABCD | {"dt": None}, "Python objects"),
        (ABCD | {"Ts": -1}, "dt must be the sample time"),
        (ABCD | {"h": 0.1}, "holds h but no dt"),
        (ABCD | {"dt": 0.1, "Ts": 0.2}, "dt twice"),
        (ABCD | {"E": np.eye(2)}, "descriptor"),
        (ABCD | {"B": np.ones((1, 2))}, "ill-sized: B is 1x2"),
        (ABCD | {"A": ABCD["A"] * 1j}, "real numbers"),
        ({"A": np.zeros((2000, 2000))}, "over the limit of 20 MB"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, variables, message):
    save_npz(tmp_path / "law.npz", variables)
    with pytest.raises(InputError, match=rf"law\.npz: .*{message}"):
        read_law(tmp_path / "law.npz", 1)


def test_the_file_is_kept_with_the_run_and_an_edit_makes_it_stale(tmp_path, cli):
    law, settings, out = tmp_path / "law.npz", tmp_path / "s.toml", tmp_path / "out"
    settings.write_text('duration = 100\ndynamics.warmup = 400\n[control.laws]\nH = "law.npz"\n')
    assert cli("run", settings, "-o", out).refused("law.npz", "no such file")

    def attitude(gain):
        save_npz(law, ABCD | {"C": gain * ABCD["C"], "D": gain * ABCD["D"]})
        with run(Scenario.load(settings), out) as result:
            return result.dynamics.sc_attitude.values

    first, second = attitude(1.0), attitude(0.5)
    assert np.abs(first - second).max() > 0.1 * np.abs(first).max()
    law.unlink()
    with open_run(shutil.move(out, tmp_path / "moved")) as moved:
        np.testing.assert_array_equal(
            run(moved.scenario, tmp_path / "again").dynamics.sc_attitude.values, second
        )


def test_no_cache_serves_an_edited_file(tmp_path):
    path, impact = (
        tmp_path / "law.npz",
        {"time": 100.0, "momentum": [0, 0, 0], "angular_momentum": [0, 3e-5, 0]},
    )
    coupled = Scenario(couplings={"ttl": 0.1}, control={"laws": {"H": path}})
    for gain in (1.0, 0.5):
        law = ABCD | {"C": gain * ABCD["C"], "D": gain * ABCD["D"]}
        save_npz(path, law)
        typed = coupled.replace({"control.laws.H": law})
        templates = [impact_template(each, impact) for each in (coupled, typed)]
        np.testing.assert_array_equal(*(each.X for each in templates))
        np.testing.assert_array_equal(*(template_snr(each, templates[0]) for each in (coupled, typed)))
