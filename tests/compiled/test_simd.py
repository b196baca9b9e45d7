"""Every operation on vectors, against NumPy."""

import numba
import numpy as np
import pytest

from kaldi_dt.compiled import simd
from kaldi_dt.compiled.simd import LANES, add_to_doubles, lane_sum, load, load_splat, splat, store


@numba.njit
def _arithmetic(a, b, c, out):
    x, y, z = load(a, 0), load(b, 0), load(c, 0)
    store(out[0], 0, simd.add(x, y))
    store(out[1], 0, simd.subtract(x, y))
    store(out[2], 0, simd.multiply(x, y))
    store(out[3], 0, simd.divide(x, y))
    store(out[4], 0, simd.maximum(x, y))
    store(out[5], 0, simd.multiply_add(x, y, z))
    return lane_sum(x)


@numba.njit
def _exp_and_log(values):
    exps, logs = np.empty_like(values), np.empty_like(values)
    for offset in range(0, len(values), LANES):
        store(exps, offset, simd.exp(load(values, offset)))
        store(logs, offset, simd.log(load(values, offset)))
    return exps, logs


@numba.njit
def _move(source, offset, floats, doubles):
    store(floats, 1, load(source, offset))
    store(floats, 1 + LANES, load_splat(source, offset))
    store(floats, 1 + 2 * LANES, splat(2.5))
    add_to_doubles(doubles, 1, load(source, offset))


def test_arithmetic_is_numpys():
    a, b, c = np.random.default_rng(0).normal(size=(3, LANES)).astype(np.float32)
    out = np.empty((6, LANES), np.float32)
    total = _arithmetic(a, b, c, out)
    np.testing.assert_array_equal(out[:5], [a + b, a - b, a * b, a / b, np.maximum(a, b)])
    # The product may or may not be rounded before the sum, as the processor allows.
    np.testing.assert_allclose(out[5], a.astype(np.float64) * b + c, atol=5e-7)
    assert total == pytest.approx(a.sum(dtype=np.float64), abs=2e-6)


def test_exp_is_numpys_between_its_floor_and_its_ceiling():
    values = np.linspace(-60, 80, 1000 * LANES, dtype=np.float32)
    np.testing.assert_allclose(_exp_and_log(values)[0], np.exp(values.astype(np.float64)), rtol=5e-6)


def test_exp_is_zero_below_its_floor_and_constant_above_its_ceiling():
    values = np.resize(np.float32([-np.inf, -1e30, -60.01, np.nan, 0, 80.01, 1e30, np.inf]), LANES)
    exps = _exp_and_log(values)[0]
    assert exps[:5].tolist() == [0, 0, 0, 0, 1]
    np.testing.assert_allclose(exps[5:8], np.exp(80), rtol=5e-6)


def test_log_is_numpys_for_positive_normal_numbers():
    wide = np.geomspace(1.2e-38, 3e38, 1000 * LANES)
    near_one = np.linspace(0.5, 2, 100 * LANES)
    values = np.concatenate([wide, near_one]).astype(np.float32)
    np.testing.assert_allclose(_exp_and_log(values)[1], np.log(values.astype(np.float64)), rtol=5e-7)


def test_loads_and_stores_touch_their_own_elements_at_any_offset():
    source = np.arange(40, dtype=np.float32).reshape(4, 10)
    floats = np.full(3 * LANES + 2, -1, np.float32)
    doubles = np.full(LANES + 2, 2.0**40)  # A float32 sum would lose what is added to this.
    _move(source, 13, floats, doubles)
    assert floats.tolist() == [-1, *range(13, 13 + LANES), *[13] * LANES, *[2.5] * LANES, -1]
    assert (doubles - 2.0**40).tolist() == [0, *range(13, 13 + LANES), 0]


@pytest.mark.parametrize("source", [np.zeros(64), np.zeros(64, np.float32)[::2]], ids=["float64", "strided"])
def test_other_arrays_are_refused(source):
    with pytest.raises(numba.TypingError):
        _move(source, 0, np.zeros(64, np.float32), np.zeros(64))
