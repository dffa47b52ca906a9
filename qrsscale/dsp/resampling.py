"""The rates at which detectors work, and polyphase resampling between any two rates."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from qrsscale.arrays import Signal
from qrsscale.dsp.jit import kernel

WORKING_FS = 250
QRS_FS = 125  # enough for a detector that looks only at the QRS band, at a quarter of the cost
ENVELOPE_FS = QRS_FS / 2

_CUTOFF = 0.45  # of the lower rate
_SPAN = 11  # the filter's least length, in samples at the lower rate
_KAISER_BETA = 5.0
_LANES = 16
_PHASE_BITS = 7
_FRACTION_BITS = 32  # positions are fixed-point numbers


def resample(signal: Signal, fs: float, new_fs: float) -> Signal:
    """Sample j of the result lies at j * fs / new_fs. The ends of the signal are held."""
    if fs == new_fs or len(signal) == 0:
        return signal
    taps = _phases(fs / new_fs)
    out = np.empty(math.ceil(len(signal) * new_fs / fs), np.float32)
    step = round(fs / new_fs * 2**_FRACTION_BITS)
    _interpolate(signal, taps.ravel(), taps.shape[1], step, out)
    return out


@lru_cache(maxsize=16)
def _phases(ratio: float) -> Signal:
    """A windowed sinc for each fraction of a sample, one to a row."""
    stretch = max(ratio, 1)
    half = math.ceil(_SPAN * stretch / _LANES) * _LANES // 2
    fractions = np.arange(2**_PHASE_BITS) / 2**_PHASE_BITS
    lags = np.arange(1 - half, half + 1) - fractions[:, None]
    taps = np.sinc(2 * _CUTOFF * lags / stretch)
    taps *= np.i0(_KAISER_BETA * np.sqrt(1 - (lags / half) ** 2))
    return (taps / taps.sum(axis=1, keepdims=True)).astype(np.float32)


@kernel
def _interpolate(signal: Signal, taps: Signal, width: int, step: int, out: Signal) -> None:
    shift, phases = _FRACTION_BITS - _PHASE_BITS, (1 << _PHASE_BITS) - 1
    origin = (1 << (shift - 1)) - ((width // 2 - 1) << _FRACTION_BITS)  # of the first tap, rounded
    # The filter lies wholly inside the signal for out[start:stop], whose loop needs no checks.
    start = min(-(origin // step), len(out))
    stop = min(max((((len(signal) - width) << _FRACTION_BITS) - origin) // step, start), len(out))
    inner, position = out[start:stop], origin + start * step
    for j in range(len(inner)):
        row = ((position >> shift) & phases) * width
        inner[j] = _dot(signal, position >> _FRACTION_BITS, taps, row, width)
        position += step
    for edge in range(len(out) - len(inner)):
        j = edge if edge < start else edge + len(inner)
        position = origin + j * step
        first, row = position >> _FRACTION_BITS, ((position >> shift) & phases) * width
        out[j] = 0
        for k in range(width):
            out[j] += signal[min(max(first + k, 0), len(signal) - 1)] * taps[row + k]


def _short_dot(_: Any, a: Any, i: Any, b: Any, j: Any, n: Any) -> Any:
    """`a[i : i + n] @ b[j : j + n]`, n a multiple of _LANES. LLVM leaves so short a loop scalar."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        scalar = ir.FloatType()
        vector = ir.VectorType(scalar, _LANES)

        def load(which: int, offset: Any) -> Any:
            array = context.make_array(signature.args[which])(context, builder, arguments[which])
            address = builder.gep(array.data, [builder.add(arguments[which + 1], offset)])
            return builder.load(builder.bitcast(address, vector.as_pointer()), align=4)

        index = arguments[4].type
        sums = cgutils.alloca_once_value(
            builder, builder.fmul(*(load(w, index(0)) for w in (0, 2)))
        )
        with cgutils.for_range_slice(builder, index(_LANES), arguments[4], index(_LANES)) as (k, _):
            builder.store(
                builder.fadd(builder.load(sums), builder.fmul(load(0, k), load(2, k))), sums
            )
        add_lanes = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(scalar, [scalar, vector]),
            f"llvm.vector.reduce.fadd.v{_LANES}f32",
        )
        return builder.call(add_lanes, [scalar(0), builder.load(sums)], fastmath=("reassoc", "nsz"))

    return types.float32(a, i, b, j, n), generate


_dot: Any = intrinsic(_short_dot)
