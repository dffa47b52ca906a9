"""FIR filtering. Unlike a recursive filter, it fills the vector units and forgets an artefact."""

import numpy as np

from qrsscale.arrays import Signal
from qrsscale.dsp.jit import kernel

_BLOCK = 1024  # samples that stay in the first-level cache while every tap passes over them
_GROUP = 8  # taps applied in one pass


def convolve(signal: Signal, taps: Signal) -> Signal:
    """Filter without delay by centred taps. Beyond its ends the signal holds its value."""
    backwards = np.zeros(-(-len(taps) // _GROUP) * _GROUP, np.float32)
    backwards[: len(taps)] = taps[::-1]
    out = np.empty(len(signal), np.float32)
    _correlate(signal, backwards, len(taps) // 2, np.empty(_BLOCK + len(backwards), "f4"), out)
    return out


@kernel
def _correlate(signal: Signal, taps: Signal, centre: int, edge: Signal, out: Signal) -> None:
    n = len(signal)
    for start in range(0, n, _BLOCK):
        block = out[start : start + _BLOCK]
        first, needed = start - centre, len(block) + len(taps)
        if first >= 0 and first + needed <= n:
            source = signal[first:]
        else:
            source = edge
            for i in range(needed):
                edge[i] = signal[min(max(first + i, 0), n - 1)]
        for i in range(len(block)):
            block[i] = 0
        for k in range(0, len(taps), _GROUP):
            x = source[k:]
            a, b, c, d = taps[k], taps[k + 1], taps[k + 2], taps[k + 3]
            e, f, g, h = taps[k + 4], taps[k + 5], taps[k + 6], taps[k + 7]
            for i in range(len(block)):
                near = a * x[i] + b * x[i + 1] + c * x[i + 2] + d * x[i + 3]
                far = e * x[i + 4] + f * x[i + 5] + g * x[i + 6] + h * x[i + 7]
                block[i] += near + far
