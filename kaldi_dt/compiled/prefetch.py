"""A hint with which a kernel has the processor fetch memory before it is needed."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_BYTE_POINTER = ir.IntType(8).as_pointer()
_INT = ir.IntType(32)
_NAME = "llvm.prefetch.p0i8"
# The other arguments of LLVM's function: for reading, into every level of the cache, and as data.
_HOW = (_INT(0), _INT(3), _INT(1))


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to load `array[index]`, of a contiguous array. It changes no result, and any index is harmless."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        function = builder.module.globals.get(_NAME)
        if function is None:
            kind = ir.FunctionType(ir.VoidType(), [_BYTE_POINTER, _INT, _INT, _INT])
            function = ir.Function(builder.module, kind, _NAME)
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        builder.call(function, [builder.bitcast(builder.gep(data, [values[1]]), _BYTE_POINTER), *_HOW])

    return types.void(array, types.intp), emit
