import numpy as np
import pytest

from kaldi_dt.compiled.kernels import kernel
from kaldi_dt.search.pruning import nth_lowest


@kernel
def called_from_python(values, count, rank):
    return nth_lowest(values, count, rank)


@pytest.mark.parametrize("count", [1, 5, 21, 32, 33, 90])
@pytest.mark.parametrize("room", [0, 100])
def test_the_nth_lowest_is_that_of_a_sort_even_among_equal_values(count, room):
    values = np.random.default_rng(count).integers(-9, 9, count + room).astype(np.float32)
    found = [called_from_python(values.copy(), count, rank) for rank in range(count)]
    assert found == sorted(values[:count])
