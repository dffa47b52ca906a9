"""Helps to write a kernel's LLVM instructions by hand, with only what numba documents for that."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import create_struct_proxy


def operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """An array becomes the address of its first value, and a tuple a list."""

    def operand(kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return create_struct_proxy(kind)(context, builder, value=value).data
        if isinstance(kind, types.BaseTuple):
            return [builder.extract_value(value, index) for index in range(len(kind))]
        return value

    return [operand(kind, value) for kind, value in zip(kinds, values, strict=True)]


def call(builder: Any, name: str, result: Any, given: list[Any], *licences: str) -> Any:
    """One of LLVM's own functions, with these fast-math flags."""
    if (function := builder.module.globals.get(name)) is None:
        kind = ir.FunctionType(result, [each.type for each in given])
        function = ir.Function(builder.module, kind, name)
    return builder.call(function, given, fastmath=licences)


def variable(builder: Any, value: Any) -> Any:
    with builder.goto_entry_block():  # only there does LLVM turn it into a register
        place = builder.alloca(value.type)
    builder.store(value, place)
    return place


@contextmanager
def loop(builder: Any, stop: Any, step: int = 1) -> Iterator[Any]:
    """What is written inside runs for each of `range(0, stop, step)`."""
    before = builder.block
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(stop.type)
    index.add_incoming(stop.type(0), before)
    builder.cbranch(builder.icmp_signed("<", index, stop), body, after)
    builder.position_at_end(body)
    yield index
    index.add_incoming(builder.add(index, stop.type(step), flags=["nsw"]), builder.block)
    builder.branch(test)
    builder.position_at_end(after)
