"""What callers of the public interface pass, turned into the types that kernels take, or refused with a reason."""

import math
import reprlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.numeric.arrays import Array

_NUMERIC_KINDS = "iuf"


def _as_array(values: ArrayLike, what: str) -> Array:
    remedy = "Give an array of numbers, or lists of equal length"
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{what} cannot be read as an array of numbers", remedy) from error
    return array


def as_integers(values: ArrayLike, what: str, dtype: type = np.int32, ndim: int = 1) -> Array:
    """A contiguous integer array with the same values; a single number becomes a vector. `what` is for errors."""
    array = np.atleast_1d(_as_array(values, what))
    if array.ndim != ndim:
        raise InputError(f"{what} cannot have shape {array.shape}", f"Give a {ndim}-dimensional array")
    if array.dtype == dtype:
        return np.ascontiguousarray(array)
    if array.dtype.kind in _NUMERIC_KINDS:
        with np.errstate(invalid="ignore"):
            integers: Array = np.ascontiguousarray(array, dtype)
        if (integers == array).all():
            return integers
    raise InputError(f"{what} must be whole numbers that fit {np.dtype(dtype)}", "Give integers, not names or masks")


def as_reals(values: ArrayLike, what: str, dtype: type | None = None) -> Array:
    """An array of real numbers, of any shape. It keeps its own type unless `dtype` is given."""
    array = _as_array(values, what)
    if array.dtype.kind not in _NUMERIC_KINDS + "b":
        raise InputError(f"{what} must be real numbers, not {array.dtype}", "Give an array of floats")
    return array if dtype is None else array.astype(dtype, copy=False)


def as_frames(values: ArrayLike, what: str) -> Array:
    """A contiguous, writable float32 matrix with a row for each frame. A vector is taken as one frame."""
    array = as_reals(values, what)
    if array.ndim not in (1, 2):
        raise InputError(f"{what} cannot have shape {array.shape}", "Give one frame, or a matrix with a row for each")
    return np.require(np.atleast_2d(array), np.float32, ["C", "W"])


def as_number(value: Any, name: str, may_be_infinite: bool = False) -> float:
    """A scale, penalty or beam as a float."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isnan(number) or (math.isinf(number) and not may_be_infinite):
        kind = "a number" if may_be_infinite else "a finite number"
        raise UsageError(f"{name} must be {kind}, not {reprlib.repr(value)}")
    return number


def check_type(value: object, kind: type, example: str) -> None:
    """Refuse an object of another class. `example` is an expression that gives the right one."""
    if not isinstance(value, kind):
        raise InputError(f"expected a {kind.__name__}, not a {type(value).__name__}", f"Give {example}")
