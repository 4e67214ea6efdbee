"""A damaged or full cache of compiled code costs a compilation, and nothing else."""

import errno
import os

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from hlt.posterior.chain import compiled


@pytest.fixture(autouse=True)
def cache_in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def double(x):
    return 2 * x


def count_loads():
    """Call the function as a new process would, and return whether it came from the cache."""
    function = compiled(double)
    assert function(4) == 8
    return function.stats.cache_hits.total()


@pytest.mark.parametrize(("suffix", "size"), [("nbi", 0), ("nbc", 0), ("nbc", 100)])
def test_a_cut_file_is_compiled_and_saved_again(tmp_path, suffix, size):
    assert count_loads() == 0
    (file,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(file, size)
    assert [count_loads(), count_loads()] == [0, 1]


def test_a_full_disk_leaves_no_index_of_code_that_was_not_saved(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", fail)
    assert count_loads() == 0
    assert not list(tmp_path.rglob("*.nbi"))
