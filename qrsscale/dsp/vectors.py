"""Short loops written as vector instructions, for use in kernels. LLVM leaves them scalar.

The arrays are contiguous float32, and no bound is checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16

_SCALAR = ir.FloatType()
_VECTOR = ir.VectorType(_SCALAR, LANES)


def _dot(_: Any, a: Any, i: Any, b: Any, j: Any, n: Any) -> Any:
    """`a[i : i + n] @ b[j : j + n]`, where n is a multiple of LANES."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = (_loader(context, builder, signature, arguments, which) for which in (0, 2))
        index = arguments[4].type
        sums = cgutils.alloca_once_value(builder, builder.fmul(left(index(0)), right(index(0))))
        with cgutils.for_range_slice(builder, index(LANES), arguments[4], index(LANES)) as (k, _):
            builder.store(builder.fadd(builder.load(sums), builder.fmul(left(k), right(k))), sums)
        return _across_lanes(builder, "fadd", [_SCALAR(0), builder.load(sums)], "reassoc")

    return types.float32(a, i, b, j, n), generate


def _extremes(_: Any, x: Any, i: Any, n: Any) -> Any:
    """The least and the greatest of `x[i : i + n]`, which has LANES values or more, and no NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        load, index = _loader(context, builder, signature, arguments, 0), arguments[2].type
        last = builder.sub(arguments[2], index(LANES))  # this vector may overlap the one before
        low, high = (cgutils.alloca_once_value(builder, load(last)) for _ in range(2))
        with cgutils.for_range_slice(builder, index(0), last, index(LANES)) as (k, _):
            for kept, beyond in ((low, "<"), (high, ">")):
                new, old = load(k), builder.load(kept)
                builder.store(
                    builder.select(builder.fcmp_ordered(beyond, new, old), new, old), kept
                )
        least = _across_lanes(builder, "fmin", [builder.load(low)], "nnan")
        greatest = _across_lanes(builder, "fmax", [builder.load(high)], "nnan")
        return context.make_tuple(builder, signature.return_type, [least, greatest])

    return types.UniTuple(types.float32, 2)(x, i, n), generate


def _loader(context: Any, builder: Any, signature: Any, arguments: Any, which: int) -> Any:
    """Loads vectors from an array argument, counting from the argument that follows it."""
    array = context.make_array(signature.args[which])(context, builder, arguments[which])

    def load(offset: Any) -> Any:
        address = builder.gep(array.data, [builder.add(arguments[which + 1], offset)])
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=4)

    return load


def _across_lanes(builder: Any, operation: str, operands: list[Any], licence: str) -> Any:
    reduce = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(_SCALAR, [each.type for each in operands]),
        f"llvm.vector.reduce.{operation}.v{LANES}f32",
    )
    return builder.call(reduce, operands, fastmath=(licence, "nsz"))


dot: Any = intrinsic(_dot)
extremes: Any = intrinsic(_extremes)
