"""Operations that numba will not make out of a short loop. None checks bounds."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

STRIDE = 16
LANES = 64


def _vector_at(context: Any, builder: Any, signature: Any, arguments: Any, lanes: int) -> Any:
    """A pointer to `lanes` values of the first argument, a contiguous array, from the second on."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    vector = ir.VectorType(context.get_value_type(signature.args[0].dtype), lanes)
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())


def _fill_stride(_context: Any, array: Any, start: Any, value: Any) -> tuple[Any, Any]:
    """array[start : start + STRIDE] = value, in an int32 array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.IntType(32), STRIDE)
        first = builder.insert_element(vector(None), arguments[2], ir.IntType(32)(0))
        place = _vector_at(context, builder, signature, arguments, STRIDE)
        builder.store(builder.shuffle_vector(first, first, vector(None)), place, align=4)

    return types.void(array, types.intp, types.int32), generate


def _negative_lanes(_context: Any, array: Any, start: Any) -> tuple[Any, Any]:
    """Bit k says whether array[start + k] < 0, for k below LANES."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_vector_at(context, builder, signature, arguments, LANES), align=4)
        negative = builder.icmp_signed("<", values, values.type(None))
        return builder.bitcast(negative, ir.IntType(LANES))

    return types.uint64(array, types.intp), generate


def _lowest_bit(_context: Any, bits: Any) -> tuple[Any, Any]:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


fill_stride: Any = intrinsic(_fill_stride)
negative_lanes: Any = intrinsic(_negative_lanes)
lowest_bit: Any = intrinsic(_lowest_bit)
