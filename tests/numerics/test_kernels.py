from concurrent.futures import ThreadPoolExecutor

import numba

from dragfree.numerics import kernels


def test_an_edit_to_a_callee_in_another_file_moves_the_cache(monkeypatch):
    before, source = kernels._source_digest(["dragfree.spacecraft.flight"]), kernels._source

    def digest_after_editing(edited):
        monkeypatch.setattr(kernels, "_source", lambda module: source(module) + "#" * (module == edited))
        return kernels._source_digest(["dragfree.spacecraft.flight"])

    assert digest_after_editing("dragfree.numerics.vectors") != before
    assert digest_after_editing("dragfree.tdi.welch") == before


def test_a_copied_record_is_independent():
    record = kernels.new_record(kernels.layout(steps=int, gains=3), steps=1)
    copy = kernels.copy_record(record)
    record.steps, record.gains[0] = 2, 5.0
    assert (copy.steps, copy.gains[0]) == (1, 0.0)


def test_kernels_made_on_many_threads_at_once_share_one_cache_folder():
    def cache_folder(_):
        def double(x):
            return 2 * x

        return kernels.kernel(double).stats.cache_path

    before = numba.config.CACHE_DIR
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(cache_folder, range(400))) == {cache_folder(0)}
    assert before == numba.config.CACHE_DIR
