"""Operations that numba will not make out of a short loop. None checks bounds."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..core.jit import leaf

STRIDE = 16
LANES = 64


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, start: Any, lanes: int) -> Any:
    """A pointer to `lanes` values of a contiguous array."""
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_value_type(kind.dtype), lanes)
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


def _repeated(builder: Any, value: Any, lanes: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))


def _fill_stride(_context: Any, array: Any, start: Any, value: Any) -> tuple[Any, Any]:
    """array[start : start + STRIDE] = value, in an int32 array."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        place = _vector_at(context, builder, array, arguments[0], arguments[1], STRIDE)
        builder.store(_repeated(builder, arguments[2], STRIDE), place, align=4)

    return types.void(array, types.intp, types.int32), generate


def _fill_line(
    _context: Any, out: Any, x: Any, start: Any, x0: Any, y0: Any, slope: Any
) -> tuple[Any, Any]:
    """out = y0 + slope (x - x0) at STRIDE places from `start` on, in float32 arrays."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        to = _vector_at(context, builder, out, arguments[0], arguments[2], STRIDE)
        source = _vector_at(context, builder, x, arguments[1], arguments[2], STRIDE)
        x0, y0, slope = (_repeated(builder, value, STRIDE) for value in arguments[3:])
        rise = builder.fmul(builder.fsub(builder.load(source, align=4), x0), slope)
        builder.store(builder.fadd(y0, rise), to, align=4)

    return types.void(out, x, types.intp, *[types.float32] * 3), generate


def _add_runs(
    _context: Any, out: Any, start: Any, source: Any, first: Any, second: Any, scale: Any
) -> tuple[Any, Any]:
    """From `start` on, out = scale x the sum of two runs of `source`: STRIDE values of float32."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        to = _vector_at(context, builder, out, arguments[0], arguments[1], STRIDE)
        a, b = (
            builder.load(_vector_at(context, builder, source, arguments[2], at, STRIDE), align=4)
            for at in arguments[3:5]
        )
        factor = _repeated(builder, arguments[5], STRIDE)
        builder.store(builder.fmul(builder.fadd(a, b), factor), to, align=4)

    return types.void(out, types.intp, source, types.intp, types.intp, types.float32), generate


def _lanes_below(_context: Any, array: Any, start: Any, limit: Any) -> tuple[Any, Any]:
    """Bit k says whether array[start + k] < limit, for k below LANES, in a signed array."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        place = _vector_at(context, builder, array, arguments[0], arguments[1], LANES)
        limits = _repeated(builder, arguments[2], LANES)
        is_below = builder.icmp_signed("<", builder.load(place, align=1), limits)
        return builder.bitcast(is_below, ir.IntType(LANES))

    return types.uint64(array, types.intp, array.dtype), generate


def _lowest_bit(_context: Any, bits: Any) -> tuple[Any, Any]:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.uint64), generate


def _count_bits(_context: Any, bits: Any) -> tuple[Any, Any]:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), generate


fill_stride: Any = intrinsic(_fill_stride)
fill_line: Any = intrinsic(_fill_line)
add_runs: Any = intrinsic(_add_runs)
lanes_below: Any = intrinsic(_lanes_below)
lowest_bit: Any = intrinsic(_lowest_bit)
count_bits: Any = intrinsic(_count_bits)


@leaf
def fill_ahead(array: Any, start: int, stop: int, value: int) -> None:
    """Fill up to `stop` and up to a STRIDE beyond, which is quicker than an exact loop."""
    while True:
        fill_stride(array, start, value)
        start += STRIDE
        if start >= stop:
            break
