"""exp, log and normal draws in plain arithmetic, which the compiler can spread over SIMD lanes.

The C library's versions are calls, one number at a time, and would take most of a sweep.
These agree with them to about 1e-14, but for the log of a subnormal number.
"""

import math

import numpy as np

from bayesvol.compiling.kernel import Array, kernel, vector_kernel

_LOG_2 = math.log(2)
_MANTISSA_BITS = 52
_MANTISSA = (1 << _MANTISSA_BITS) - 1
_BIAS = 1023
_LARGEST = int(np.finfo(float).max.view(np.int64))
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_SINC_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9, -1, -1))
_COS_SERIES = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))
_ATANH_SERIES = tuple(1 / k for k in range(19, 0, -2))


@vector_kernel
def _polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    """The highest power comes first."""
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


@vector_kernel
def exp(x: float) -> float:
    """2^k exp(x - k log 2), by Taylor's series. It saturates beyond ±700; NaN stays NaN."""
    x = 700.0 if x > 700 else -700.0 if x < -700 else x
    k = np.rint(x * (1 / _LOG_2))
    power = np.int64((np.int32(k) + _BIAS) << _MANTISSA_BITS).view(np.float64)
    return _polynomial(x - k * _LOG_2, _EXP_SERIES) * power


@vector_kernel
def log(x: float) -> float:
    """k log 2 + 2 atanh((m - 1) / (m + 1)), for x = 2^k m with m near 1. NaN unless x > 0."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    m = np.int64(bits - (k << _MANTISSA_BITS)).view(np.float64)
    ratio = (m - 1) / (m + 1)
    result = np.int32(k) * _LOG_2 + 2 * ratio * _polynomial(ratio * ratio, _ATANH_SERIES)
    return result if 0 < x < np.inf else np.nan


@vector_kernel
def normals(count: int, rng: np.random.Generator) -> Array:
    """By Box and Muller's transform, from the sine and cosine of half the angle."""
    pairs = (count + 1) // 2
    z = np.empty(2 * pairs)
    for t in range(len(z)):
        z[t] = rng.random()
    first, second = z[:pairs], z[pairs:]
    for t in range(pairs):
        first[t] = np.sqrt(-2 * log(1 - first[t]))
    for t in range(pairs):
        half = np.pi * (second[t] - 0.5)
        sine, cosine = half * _polynomial(half**2, _SINC_SERIES), _polynomial(half**2, _COS_SERIES)
        first[t], second[t] = first[t] * (cosine**2 - sine**2), first[t] * 2 * sine * cosine
    return z[:count]


@vector_kernel
def _sum_log_of_few(values: Array) -> float:
    """Add the exponents and multiply the mantissas; under 1,024 of them cannot overflow."""
    exponents, product, invalid = np.int64(0), 1.0, np.int64(0)
    for t in range(len(values)):
        bits = np.float64(values[t]).view(np.int64)
        exponents += (bits >> _MANTISSA_BITS) - _BIAS
        product *= np.int64(bits & _MANTISSA | _BIAS << _MANTISSA_BITS).view(np.float64)
        invalid |= bits | bits - 1 | _LARGEST - bits  # its sign is set by any value out of range
    return np.nan if invalid < 0 else exponents * _LOG_2 + np.log(product)


@kernel
def sum_log(values: Array) -> float:
    """Σ log(values); NaN unless all are positive and finite."""
    total = 0.0
    for start in range(0, len(values), 1000):
        total += _sum_log_of_few(values[start : start + 1000])
    return total


@vector_kernel
def total(values: Array) -> float:
    """``values.sum()``, which numba adds one at a time."""
    result = 0.0
    for t in range(len(values)):
        result += values[t]
    return result
