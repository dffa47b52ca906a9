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
    n = len(signal)
    shift = _FRACTION_BITS - _PHASE_BITS
    for j in range(len(out)):
        position = (j * step + (1 << (shift - 1))) >> shift
        first = (position >> _PHASE_BITS) + 1 - width // 2
        row = (position & ((1 << _PHASE_BITS) - 1)) * width
        total = np.float32(0)
        if first >= 0 and first + width <= n:
            for k in range(0, width, _LANES):
                total += _dot(signal, first + k, taps, row + k)
        else:
            for k in range(width):
                total += signal[min(max(first + k, 0), n - 1)] * taps[row + k]
        out[j] = total


@intrinsic
def _dot(_: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
    """`a[i : i + _LANES] @ b[j : j + _LANES]`. LLVM leaves so short a loop scalar by itself."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        scalar = ir.FloatType()
        vector = ir.VectorType(scalar, _LANES)

        def load(at: int) -> Any:
            array = context.make_array(signature.args[at])(context, builder, arguments[at])
            address = builder.gep(array.data, [arguments[at + 1]])
            return builder.load(builder.bitcast(address, vector.as_pointer()), align=4)

        add_lanes = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(scalar, [scalar, vector]),
            f"llvm.vector.reduce.fadd.v{_LANES}f32",
        )
        products = builder.fmul(load(0), load(2))
        return builder.call(add_lanes, [scalar(0), products], fastmath=("reassoc", "nsz"))

    return types.float32(a, i, b, j), generate
