"""How the kernels are compiled.

They are plain loops, since numba takes seconds over each slice assignment, sort or fancy index,
and a user waits for that at the first run after an install. After that they come from the disk.
Those that run at every exposure fill arrays that they are given, since to return one costs 1 µs.
"""

import math

import numpy as np
from numba import njit

from ._arrays import Array

# Lets sums be reordered, and so vectorised, while NaN and infinity keep their meaning.
compiled = njit(cache=True, fastmath={"reassoc", "contract", "nsz", "arcp"}, error_model="numpy")
inlined = njit(inline="always", error_model="numpy")

NO_WEIGHT = 36.0  # e-folds below the peak, where a weight is lost in rounding


@compiled
def greatest_if_none_negative(numbers: Array) -> float:
    """The greatest number; but NaN if any is NaN or negative. One pass checks a whole array."""
    # Positive floats are ordered as their bits are, and integers compare many at a time.
    bits, top, negative = numbers.view(np.int64), 0, False
    for i in range(len(bits)):
        top = max(top, bits[i])
        negative |= not numbers[i] >= 0
    return np.nan if negative else np.int64(top).view(np.float64)  # type: ignore[return-value]


@inlined
def decay(x: float) -> float:
    """e^(−x), to seven digits up to x = 600. Unlike math.exp, it runs on many numbers at a time."""
    y, x = 1.0, x * (-1 / 4096)
    for order in range(7, 0, -1):
        y = 1 + y * x * (1 / order)
    for _ in range(12):
        y *= y
    return y


@inlined
def logarithm(x: float) -> float:
    """Of a positive, normal number, to 15 digits. Unlike math.log, it runs on many at a time."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52  # which leaves a mantissa between √½ and √2
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio, series = (mantissa - 1) / (mantissa + 1), 0.0
    for order in range(19, 0, -2):  # 2 artanh(ratio)
        series = series * (ratio * ratio) + 2 / order
    return np.float64(np.int32(exponent)) * math.log(2) + ratio * series  # type: ignore[return-value]


@inlined
def greatest(numbers: Array) -> float:
    """Of numbers of any sign. A NaN is passed over."""
    # With a negative float's lower bits flipped, floats are ordered as integers are.
    bits, best = numbers.view(np.int64), -(2**63)
    for i in range(len(bits)):
        key = bits[i] ^ ((bits[i] >> 63) & (2**63 - 1))
        best = max(best, key if numbers[i] == numbers[i] else -(2**63))
    return np.int64(best ^ ((best >> 63) & (2**63 - 1))).view(np.float64)  # type: ignore[return-value]
