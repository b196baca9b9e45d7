"""Vectors of 16 float32 values for kernels.

LLVM splits them into whatever registers the processor has. They are explicit because its
auto-vectoriser neither keeps sums in registers across our loops nor has an exp or a log.
Loads and stores take a C-contiguous array and an offset in elements from its start.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, models, register_model


def _has_wide_registers() -> bool:
    """Whether the processor's registers hold eight vectors with room to spare, as those of AVX-512 do."""
    try:
        return bool(binding.get_host_cpu_features().get("avx512f"))
    except RuntimeError:  # LLVM cannot ask every processor.
        return False


LANES = 16
WIDE_REGISTERS = _has_wide_registers()
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)
# Below this exp gives exactly 0, so that later products cannot become slow subnormal numbers.
_EXP_FLOOR = -60.0
# Above this exp grows no further, so that sums of its values stay finite.
_EXP_CEILING = 80.0
_EXP_SERIES = [1 / math.factorial(k) for k in range(7)]
_ATANH_SERIES = [2 / k for k in (1, 3, 5, 7, 9)]  # log((1 + z) / (1 - z)) / z, in powers of z * z.

# The layout of a float32.
_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127
_BITS_OF_SQRT_HALF = 0x3F3504F3


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("kaldi_dt.vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_VECTOR = _VectorType()


def _floats(value: float) -> Any:
    return ir.Constant(_FLOATS, [value] * LANES)


def _ints(value: int) -> Any:
    return ir.Constant(_INTS, [value] * LANES)


def _call(builder: Any, name: str, *values: Any) -> Any:
    """Emit a call of one of LLVM's own functions on vectors."""
    full_name = f"llvm.{name}.v{LANES}f32"
    function = builder.module.globals.get(full_name)
    if function is None:
        function = ir.Function(builder.module, ir.FunctionType(_FLOATS, [_FLOATS] * len(values)), full_name)
    return builder.call(function, values)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Horner's rule. The constant coefficient comes first."""
    total = _floats(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = _call(builder, "fmuladd", total, x, _floats(coefficient))
    return total


def _exp(builder: Any, x: Any) -> Any:
    """2^n times a Taylor series of the remainder, which is within ln(2)/2 of zero."""
    too_low = builder.fcmp_unordered("<", x, _floats(_EXP_FLOOR))
    x = builder.select(too_low, _floats(0.0), x)
    x = builder.select(builder.fcmp_ordered(">", x, _floats(_EXP_CEILING)), _floats(_EXP_CEILING), x)
    n = _call(builder, "rint", builder.fmul(x, _floats(1 / math.log(2))))
    rest = _call(builder, "fmuladd", n, _floats(-math.log(2)), x)
    series = _polynomial(builder, rest, _EXP_SERIES)
    power = builder.shl(builder.add(builder.fptosi(n, _INTS), _ints(_EXPONENT_BIAS)), _ints(_MANTISSA_BITS))
    return builder.select(too_low, _floats(0.0), builder.fmul(series, builder.bitcast(power, _FLOATS)))


def _log(builder: Any, x: Any) -> Any:
    """For positive normal x: the exponent, plus the atanh series of a mantissa near 1."""
    bits = builder.bitcast(x, _INTS)
    exponent = builder.ashr(builder.sub(bits, _ints(_BITS_OF_SQRT_HALF)), _ints(_MANTISSA_BITS))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _ints(_MANTISSA_BITS))), _FLOATS)
    z = builder.fdiv(builder.fsub(mantissa, _floats(1.0)), builder.fadd(mantissa, _floats(1.0)))
    series = builder.fmul(z, _polynomial(builder, builder.fmul(z, z), _ATANH_SERIES))
    return _call(builder, "fmuladd", builder.sitofp(exponent, _FLOATS), _floats(math.log(2)), series)


def _lanewise(arity: int, emit: Callable[..., Any]) -> Any:
    """An operation from `arity` vectors to one, whose instructions `emit(builder, *vectors)` writes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *values)

    typed = (_VECTOR(*[_VECTOR] * arity), generate)
    # Numba reads the number of arguments from the signature of the function that it is given.
    by_arity = {1: lambda _, a: typed, 2: lambda _, a, b: typed, 3: lambda _, a, b, c: typed}
    return intrinsic(by_arity[arity])


add = _lanewise(2, lambda builder, a, b: builder.fadd(a, b))
subtract = _lanewise(2, lambda builder, a, b: builder.fsub(a, b))
multiply = _lanewise(2, lambda builder, a, b: builder.fmul(a, b))
divide = _lanewise(2, lambda builder, a, b: builder.fdiv(a, b))
multiply_add = _lanewise(3, lambda builder, a, b, c: _call(builder, "fmuladd", a, b, c))
maximum = _lanewise(2, _larger)
is_less = _lanewise(2, lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<", a, b), _FLOATS))  # 1 or 0.
exp = _lanewise(1, _exp)
log = _lanewise(1, _log)


def _address(context: Any, builder: Any, signature: Any, values: Any, pointee: Any) -> Any:
    """The address that an operation's first two arguments, an array and an offset, stand for."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), pointee.as_pointer())


def _is_contiguous(array: Any, dtype: Any) -> bool:
    """Operations return None for any other array, which numba reports as a typing error."""
    return isinstance(array, types.Array) and array.dtype == dtype and array.layout == "C"


def _broadcast(builder: Any, value: Any) -> Any:
    single = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, _ints(0))


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return _VECTOR(types.float32), lambda context, builder, signature, values: _broadcast(builder, values[0])


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The `LANES` elements of a float32 array that start at `offset`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, _FLOATS), align=4)

    return (_VECTOR(array, types.intp), emit) if _is_contiguous(array, types.float32) else None


@intrinsic
def load_splat(_: Any, array: Any, offset: Any) -> Any:
    """The element of a float32 array at `offset`, in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _broadcast(builder, builder.load(_address(context, builder, signature, values, ir.FloatType())))

    return (_VECTOR(array, types.intp), emit) if _is_contiguous(array, types.float32) else None


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector to a float32 array, starting at `offset`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, _FLOATS), align=4)

    return (types.void(array, types.intp, _VECTOR), emit) if _is_contiguous(array, types.float32) else None


@intrinsic
def add_to_doubles(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Add a vector to the elements of a float64 array that start at `offset`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, _DOUBLES)
        total = builder.fadd(builder.load(address, align=8), builder.fpext(values[2], _DOUBLES))
        builder.store(total, address, align=8)

    return (types.void(array, types.intp, _VECTOR), emit) if _is_contiguous(array, types.float64) else None


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """The sum of a vector's lanes, added pairwise in an order that is the same on every processor."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = values[0]
        step = LANES // 2
        while step:
            partners = ir.Constant(_INTS, [lane ^ step for lane in range(LANES)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, partners))
            step //= 2
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(_VECTOR), emit
