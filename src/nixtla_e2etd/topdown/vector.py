"""One vector store, which numba will not make out of a short loop."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

STRIDE = 16


def _fill_stride(_context: Any, array: Any, start: Any, value: Any) -> tuple[Any, Any]:
    """array[start : start + STRIDE] = value, for a contiguous uint32 array. Nothing is checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        vector = ir.VectorType(ir.IntType(32), STRIDE)
        first = builder.insert_element(vector(None), arguments[2], ir.IntType(32)(0))
        repeated = builder.shuffle_vector(first, first, vector(None))
        place = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        builder.store(repeated, place, align=4)

    return types.void(array, types.intp, types.uint32), generate


fill_stride: Any = intrinsic(_fill_stride)
