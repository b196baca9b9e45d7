import time
from contextlib import closing

import numpy as np
import pytest

from kaldi_dt.jobs.cache import DataCache
from kaldi_dt.jobs.threads import Threads


def test_results_keep_their_order_and_a_failure_stops_the_rest():
    started = []

    def work(n):
        started.append(n)
        time.sleep(0.002 * (n % 3))
        if n == 20:
            raise ZeroDivisionError
        return n

    with closing(Threads(3)) as workers:
        assert list(workers.map(work, range(20), "")) == list(range(20))
        with pytest.raises(ZeroDivisionError):
            list(workers.map(work, range(500), ""))
    assert max(started) < 30


def test_the_cache_keeps_in_memory_only_what_fits(tmp_path):
    arrays = [np.full(1000, n) for n in range(4)]
    cache = DataCache(20_000, lambda: tmp_path)
    cached = [cache.put(array) for array in arrays]
    assert [each.get() is array for each, array in zip(cached, arrays, strict=True)] == [True, True, False, False]
    np.testing.assert_array_equal([each.take() for each in cached], arrays)
    for each in cached:
        each.discard()
    assert cache.put(arrays[3]).get() is arrays[3] and not list(tmp_path.iterdir())
