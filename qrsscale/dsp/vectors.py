"""Vectors of LANES float32 values, for those loops of a kernel that LLVM would leave scalar.

They add, subtract and multiply lane by lane, and LLVM splits them to suit any processor.
Arrays are contiguous float32. No bound is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from qrsscale.arrays import Signal
from qrsscale.dsp.instructions import call, operands

LANES = 16

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INDEXES = ir.VectorType(ir.IntType(32), LANES)


class _Vector(types.Type):
    pass


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
_VECTOR = _Vector("qrsscale.Vector")
_SOURCE, _TARGET = (types.Array(types.float32, 1, "C", readonly=only) for only in (True, False))


def aligned(values: np.ndarray) -> Signal:
    """A copy of a table, placed so that no vector of it straddles two lines of the cache."""
    room = np.empty(len(values) + LANES, np.float32)
    out = room[-room.ctypes.data // room.itemsize % LANES :][: len(values)]
    out[:] = values
    return out


def _instruction(result: Any, *parameters: Any, name: Any = None) -> Callable[[Any], Any]:
    """Let kernels call a function that writes LLVM code. They leave out its `builder`."""

    def define(write: Any) -> Any:
        def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            values = operands(context, builder, parameters, arguments)
            return write(builder, *values) or context.get_constant_null(result)

        def signature(*given: Any) -> Any:
            fits = len(given) == len(parameters) and all(map(_fits, given, parameters))
            return result(*parameters) if fits else None

        key = name or write
        # Numba reads the number of arguments off the function that types them.
        typers: list[Any] = [
            lambda a: signature(a),
            lambda a, b: signature(a, b),
            lambda a, b, c: signature(a, b, c),
            lambda a, b, c, d: signature(a, b, c, d),
        ]
        type_callable(key)(lambda _: typers[len(parameters) - 1])
        lower_builtin(key, *parameters)(lower)
        return write

    return define


def _fits(given: Any, wanted: Any) -> bool:
    if isinstance(wanted, types.Number):
        return isinstance(given, types.Number)
    return given == wanted or (given, wanted) == (_TARGET, _SOURCE)


for _name, _write in [
    (operator.add, ir.IRBuilder.fadd),
    (operator.iadd, ir.IRBuilder.fadd),
    (operator.sub, ir.IRBuilder.fsub),
    (operator.mul, ir.IRBuilder.fmul),
]:
    _instruction(_VECTOR, _VECTOR, _VECTOR, name=_name)(_write)


@_instruction(_VECTOR, _SOURCE, types.intp)
def load(builder: Any, x: Any, start: Any) -> Any:
    return builder.load(_address(builder, x, start), align=4)


@_instruction(types.none, _TARGET, types.intp, _VECTOR)
def store(builder: Any, x: Any, start: Any, vector: Any) -> None:
    builder.store(vector, _address(builder, x, start), align=4)


@_instruction(_VECTOR, types.float32)
def repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_FLOATS(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDEXES(None))


@_instruction(_VECTOR, _VECTOR)
def magnitude(builder: Any, vector: Any) -> Any:
    return _call(builder, "fabs", _FLOATS, [vector])


@_instruction(_VECTOR, _VECTOR, _VECTOR, _VECTOR, _VECTOR)
def if_above(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`np.where(a > b, then, otherwise)`."""
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


@_instruction(_VECTOR, _VECTOR, _VECTOR)
def larger(builder: Any, a: Any, b: Any) -> Any:
    return if_above(builder, a, b, a, b)


@_instruction(_VECTOR, _VECTOR, _VECTOR)
def smaller(builder: Any, a: Any, b: Any) -> Any:
    return if_above(builder, b, a, a, b)


@_instruction(types.int64, _VECTOR, _VECTOR)
def lanes_above(builder: Any, a: Any, b: Any) -> Any:
    """One bit for each lane, set where `a > b`."""
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


@_instruction(types.int64, types.int64)
def first_lane(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, ir.IntType(1)(0))


@_instruction(types.float32, _VECTOR)
def total(builder: Any, vector: Any) -> Any:
    return _call(builder, "vector.reduce.fadd", _FLOATS.element, [_FLOATS.element(0), vector])


@_instruction(types.float32, _VECTOR)
def greatest(builder: Any, vector: Any) -> Any:
    """No lane may be NaN."""
    return _call(builder, "vector.reduce.fmax", _FLOATS.element, [vector], "nnan")


@_instruction(types.float32, _VECTOR)
def least(builder: Any, vector: Any) -> Any:
    """No lane may be NaN."""
    return _call(builder, "vector.reduce.fmin", _FLOATS.element, [vector], "nnan")


def _address(builder: Any, x: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(x, [start]), _FLOATS.as_pointer())


def _call(builder: Any, name: str, result: Any, given: list[Any], *licences: str) -> Any:
    return call(builder, f"llvm.{name}.v{LANES}f32", result, given, "reassoc", "nsz", *licences)
