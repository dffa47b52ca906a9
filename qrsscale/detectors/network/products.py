"""The inner loops of a convolution, written as vector instructions for use in kernels.

Values and weights are 16-bit fixed-point numbers, of which a CPU multiplies twice as many at once
as of floats. LLVM lowers the instructions to whatever the CPU has, and all give the same result.
The arrays are contiguous; no bound is checked.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types

from qrsscale.dsp.instructions import call, loop, operands, variable

# The sums of a block fill twelve of AVX2's sixteen registers.
ROWS, COLUMNS = 6, 16
DEEPEST = 64  # the most values in a row that `mix_rows` takes
VALUE_BITS, WEIGHT_BITS = 8, 12  # after the binary point; a value stays within ±128
LARGEST = 2**15 - 1

_SHORT, _LONG, _INDEX = ir.IntType(16), ir.IntType(32), ir.IntType(64)
_VALUES, _SUMS = ir.VectorType(_SHORT, COLUMNS), ir.VectorType(_LONG, COLUMNS)
_PAIRS, _PRODUCTS = ir.VectorType(_SHORT, 2 * COLUMNS), ir.VectorType(_LONG, 2 * COLUMNS)
_ZEROS = _VALUES(None)

intrinsic: Any = extending.intrinsic  # kernels leave out the first argument


class _Code:
    """Writes the instructions of one intrinsic. Offsets count values."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.arguments = operands(context, builder, signature.args, arguments)

    def move(self, pointer: Any, distance: Any, times: Any = 1) -> Any:
        steps = (_INDEX(each) if isinstance(each, int) else each for each in (distance, times))
        return self.builder.gep(pointer, [self.builder.mul(*steps)])

    def load(self, kind: Any, pointer: Any) -> Any:
        return self.builder.load(self.builder.bitcast(pointer, kind.as_pointer()), align=2)

    def store(self, values: Any, pointer: Any) -> None:
        self.builder.store(values, self.builder.bitcast(pointer, _VALUES.as_pointer()), align=2)

    def add_products(self, sums: list[Any], rows: list[Any], weights: Any, length: Any) -> None:
        """To each row's sums, which are variables: `length` values times COLUMNS weights each."""
        builder = self.builder
        with loop(builder, builder.ashr(length, _INDEX(1))) as pair:
            factors = self.load(_PAIRS, self.move(weights, pair, 2 * COLUMNS))
            for row, total in zip(rows, sums, strict=True):
                values = _splat(builder, self.load(_LONG, self.move(row, pair, 2)))
                products = _multiply_pairs(builder, builder.bitcast(values, _PAIRS), factors)
                builder.store(builder.add(builder.load(total), products), total)

    def variables(self, values: list[Any]) -> list[Any]:
        return [variable(self.builder, each) for each in values]

    def finish(self, sums: list[Any], memory: Any, target: Any, rows: list[Any]) -> None:
        """Narrow and rectify the sums, add what is to be added, and store them in some rows."""
        builder, (start, width, least, addend) = self.builder, target
        floor = builder.trunc(_splat(builder, builder.trunc(least, _LONG)), _VALUES)
        results = [_call(builder, "smax", _narrowed(builder, builder.load(s)), floor) for s in sums]
        starts = [self.move(memory, width, row) for row in rows]
        with builder.if_else(builder.icmp_signed(">=", addend, _INDEX(0))) as branches:
            for branch, adding in zip(branches, (True, False), strict=True):
                with branch:
                    for result, row in zip(results, starts, strict=True):
                        added = self.load(_VALUES, self.move(row, addend)) if adding else _ZEROS
                        self.store(_call(builder, "sadd.sat", result, added), self.move(row, start))

    def first_rows(self, dilation: Any) -> list[Any]:
        """Of 2 * ROWS, those that pair with the row `dilation` further on, which is 1 or 2."""
        builder, odd = self.builder, self.builder.sub(dilation, _INDEX(1))
        return [builder.sub(_INDEX(2 * n), builder.and_(_INDEX(n), odd)) for n in range(ROWS)]


@intrinsic
def multiply_block(_: Any, memory: Any, source: Any, weights: Any, target: Any) -> Any:
    """ROWS steps of COLUMNS output channels, from one part of `memory` to another.

    `source` is (offset, distance of rows, taps, distance of taps, values in a tap, offset in
    `weights`). There lie COLUMNS 32-bit biases, then COLUMNS pairs of weights for each two values.
    `target` is (offset, distance of rows, least result, offset of what to add after that or -1).
    """

    def generate(*given: Any) -> None:
        code = _Code(*given)
        memory, (first, row_step, n_taps, tap_step, length, at), weights, target = code.arguments
        sums = code.variables([code.load(_SUMS, code.move(weights, at))] * ROWS)
        with loop(code.builder, n_taps) as tap:
            base = code.move(code.move(memory, first), tap, tap_step)
            rows = [code.move(base, row_step, row) for row in range(ROWS)]
            code.add_products(sums, rows, _tap(code, weights, at, length, tap), length)
        code.finish(sums, memory, target, list(range(ROWS)))

    return types.none(memory, source, weights, target), generate


@intrinsic
def mix_rows(_: Any, memory: Any, source: Any, mixed: Any) -> Any:
    """The first step of Winograd's F(2, 3), which gets two rows of three taps from four products.

    For each pair of 2 * ROWS output rows, its inputs a, b, c, d become a - c, b + c, c - b, d - b.
    `source` is (offset, values in a row, dilation). Returns whether every input lies in half
    the range of 16 bits, so that no sum or difference has overflowed.
    """

    def generate(*given: Any) -> Any:
        code = _Code(*given)
        builder, (memory, (first, depth, dilation), mixed) = code.builder, code.arguments
        [overflow] = code.variables([_ZEROS])
        with loop(builder, depth, COLUMNS) as column:
            start, step = code.move(code.move(memory, first), column), builder.mul(depth, dilation)
            for pair, row in enumerate(code.first_rows(dilation)):
                base = code.move(start, depth, row)
                a, b, c, d = inputs = [
                    code.load(_VALUES, code.move(base, step, n)) for n in range(4)
                ]
                parts = builder.sub(a, c), builder.add(b, c), builder.sub(c, b), builder.sub(d, b)
                for number, (part, values) in enumerate(zip(parts, inputs, strict=True)):
                    code.store(
                        part, code.move(code.move(mixed, column), DEEPEST, 4 * pair + number)
                    )
                    # Negative for a value beyond half of the range.
                    beyond = builder.add(values, _VALUES([2**14] * COLUMNS))
                    builder.store(builder.or_(builder.load(overflow), beyond), overflow)
        signs = builder.icmp_signed("<", builder.load(overflow), _ZEROS)
        return builder.icmp_signed("==", builder.bitcast(signs, _SHORT), _SHORT(0))

    return types.boolean(memory, source, mixed), generate


@intrinsic
def multiply_mixed(_: Any, memory: Any, mixed: Any, source: Any, weights: Any, target: Any) -> Any:
    """Exactly what `multiply_block` gives for 2 * ROWS steps, from the output of `mix_rows`.

    `source` is (values in a row, dilation, offset in `weights`). There the taps u, v, w are
    followed by u + v + w and u - v + w.
    """

    def generate(*given: Any) -> None:
        code = _Code(*given)
        builder = code.builder
        memory, mixed, (depth, dilation, at), weights, target = code.arguments

        def products(starts: list[Any], part: int, tap: int) -> list[Any]:
            sums = code.variables(starts)
            rows = [code.move(mixed, DEEPEST, 4 * pair + part) for pair in range(ROWS)]
            code.add_products(sums, rows, _tap(code, weights, at, depth, tap), depth)
            return sums

        of_sum, of_step = (
            [builder.load(each) for each in products([_SUMS(None)] * ROWS, part, tap)]
            for part, tap in ((1, 3), (2, 4))
        )
        bias, rows = code.load(_SUMS, code.move(weights, at)), code.first_rows(dilation)
        for join, part, tap in ((builder.add, 0, 0), (builder.sub, 3, 2)):
            doubled = map(join, of_sum, of_step)
            starts = [builder.add(bias, builder.ashr(n, _SUMS([1] * COLUMNS))) for n in doubled]
            code.finish(products(starts, part, tap), memory, target, rows)
            rows = [builder.add(row, dilation) for row in rows]

    return types.none(memory, mixed, source, weights, target), generate


def _tap(code: _Code, weights: Any, at: Any, length: Any, number: Any) -> Any:
    first = code.move(code.move(weights, at), 2 * COLUMNS)  # past the biases
    return code.move(first, code.builder.mul(length, _INDEX(COLUMNS)), number)


def _multiply_pairs(builder: Any, left: Any, right: Any) -> Any:
    """The sum of the products in each pair of lanes, which on x86 is one instruction."""
    products = builder.mul(builder.sext(left, _PRODUCTS), builder.sext(right, _PRODUCTS))
    even, odd = (
        builder.shuffle_vector(products, products, _SUMS(list(range(first, 2 * COLUMNS, 2))))
        for first in (0, 1)
    )
    return builder.add(even, odd)


def _narrowed(builder: Any, sums: Any) -> Any:
    values = builder.ashr(sums, _SUMS([WEIGHT_BITS] * COLUMNS))
    values = _call(builder, "smax", values, _SUMS([-LARGEST - 1] * COLUMNS))
    return builder.trunc(_call(builder, "smin", values, _SUMS([LARGEST] * COLUMNS)), _VALUES)


def _call(builder: Any, operation: str, left: Any, right: Any) -> Any:
    name = f"llvm.{operation}.v{COLUMNS}{left.type.element}"
    return call(builder, name, left.type, [left, right])


def _splat(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(_SUMS(ir.Undefined), scalar, _LONG(0))
    return builder.shuffle_vector(first, first, _SUMS([0] * COLUMNS))
