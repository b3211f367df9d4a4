import os
import resource
import runpy
import threading
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

from dragfree.numerics import kernels
from dragfree.numerics.backend import cache as kernel_cache


def test_an_edit_to_a_callee_in_another_file_moves_the_cache(monkeypatch):
    before, source = kernel_cache._source_digest(["dragfree.spacecraft.flight"]), kernel_cache._source

    def digest_after_editing(edited):
        monkeypatch.setattr(kernel_cache, "_source", lambda module: source(module) + "#" * (module == edited))
        return kernel_cache._source_digest(["dragfree.spacecraft.flight"])

    assert digest_after_editing("dragfree.numerics.vectors") != before
    assert digest_after_editing("dragfree.tdi.welch") == before


def test_kernels_made_on_many_threads_at_once_share_one_cache_folder():
    def cache_folder(_):
        def double(x):
            return 2 * x

        return kernels.kernel(double).stats.cache_path

    before = numba.config.CACHE_DIR
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(cache_folder, range(400))) == {cache_folder(0)}
    assert before == numba.config.CACHE_DIR


@pytest.fixture
def new_process(tmp_path, monkeypatch):
    """Makes a kernel as a new process would: nothing in memory, and one cache folder for all."""
    monkeypatch.setattr(kernel_cache, "_cache_root", lambda: tmp_path)

    def make():
        def halve(x):
            return x / 2

        return kernels.kernel(halve)

    return make


def test_a_copy_elsewhere_shares_a_kernel_until_it_is_edited(new_process, tmp_path):
    found = []
    for name, divisor in (("first", 2), ("copy", 2), ("edited", 40)):
        (path := tmp_path / name / "halving.py").parent.mkdir()
        path.write_text(f"def halve(x):\n    return x / {divisor}\n")
        os.utime(path, (0, 0))  # older releases of numba go by the file's time and size
        halve = kernels.kernel(runpy.run_path(path, run_name=__name__)["halve"])
        found.append((halve(4.0), bool(halve.stats.cache_misses)))
    assert found == [(2.0, True), (2.0, False), (0.1, True)]


def test_workers_that_save_different_signatures_at_once_each_get_their_own_code_back(new_process, tmp_path):
    compiled, together = new_process(), threading.Barrier(2)
    compiled(3), compiled(3.0)

    def save(signature):
        cache = new_process()._cache
        together.wait()
        cache.save_overload(signature, compiled.overloads[signature])

    for _ in range(20):
        compiled._cache.flush()
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(save, compiled.signatures))
        reader = new_process()
        assert (reader(3), reader(5.0)) == (1.5, 2.5)
        assert not reader.stats.cache_misses


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-100], lambda b: b[:900] + bytes(500) + b[1400:]]
)
def test_a_damaged_kernel_is_compiled_again_and_replaced(new_process, tmp_path, damage):
    new_process()(3.0)
    (file,) = tmp_path.rglob("*.kernel")
    file.write_bytes(damage(file.read_bytes()))
    second, third = new_process(), new_process()
    assert second(3.0) == third(3.0) == 1.5
    assert second.stats.cache_misses and not third.stats.cache_misses


def test_a_kernel_runs_when_there_is_no_room_to_cache_it(new_process, tmp_path):
    halve, limits = new_process(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        result = halve(3.0)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result == 1.5
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
