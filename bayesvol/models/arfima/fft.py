"""Convolution by FFT for compiled code, since neither numba nor PyTensor's backend has one."""

import numpy as np

from bayesvol.compiling.kernel import Array, kernel, vector_kernel


@kernel
def convolve(first: Array, second: Array) -> Array:
    """out[t] = Σ(k ≤ t) first[k] second[t - k], for two vectors of one length.

    The square of first + i second, under convolution, has twice this as its imaginary part.
    Squaring a spectrum does not mind its order, so the bit reversal is left out both ways.
    """
    length, size = len(first), 2
    while size < 2 * length:
        size *= 2
    real, imag = np.zeros(size), np.zeros(size)
    for t in range(length):
        real[t], imag[t] = first[t], second[t]
    cos, sin = _twiddles(size)
    _forward(real, imag, cos, sin)
    for k in range(size):
        real[k], imag[k] = real[k] ** 2 - imag[k] ** 2, 2 * real[k] * imag[k]
    _inverse(real, imag, cos, sin)
    return imag[:length] / (2 * size)


@kernel
def _twiddles(size: int) -> tuple[Array, Array]:
    """exp(-iπ j / half) at position half + j, for each stage's half-width."""
    cos, sin = np.ones(size), np.zeros(size)
    half = 1
    while 2 * half < size:
        turn_cos, turn_sin = np.cos(np.pi / (2 * half)), -np.sin(np.pi / (2 * half))
        for k in range(half, 2 * half):
            cos[2 * k], sin[2 * k] = cos[k], sin[k]
            cos[2 * k + 1] = cos[k] * turn_cos - sin[k] * turn_sin
            sin[2 * k + 1] = cos[k] * turn_sin + sin[k] * turn_cos
        half *= 2
    return cos, sin


# Unsigned positions spare numba its test for negative ones, which would prevent SIMD.


@vector_kernel
def _forward(real: Array, imag: Array, cos: Array, sin: Array) -> None:
    """Radix-2 decimation in frequency, in place; the spectrum comes out in bit-reversed order."""
    half = len(real) // 2
    while half:
        for start in range(0, len(real), 2 * half):
            for j in range(half):
                a, b, w = np.uintp(start + j), np.uintp(start + half + j), np.uintp(half + j)
                x, y = real[a] - real[b], imag[a] - imag[b]
                real[a], imag[a] = real[a] + real[b], imag[a] + imag[b]
                real[b], imag[b] = x * cos[w] - y * sin[w], x * sin[w] + y * cos[w]
        half //= 2


@vector_kernel
def _inverse(real: Array, imag: Array, cos: Array, sin: Array) -> None:
    """Undo `_forward`, stage by stage, up to a factor of the size."""
    half = 1
    while half < len(real):
        for start in range(0, len(real), 2 * half):
            for j in range(half):
                a, b, w = np.uintp(start + j), np.uintp(start + half + j), np.uintp(half + j)
                x, y = real[b] * cos[w] + imag[b] * sin[w], imag[b] * cos[w] - real[b] * sin[w]
                real[b], imag[b] = real[a] - x, imag[a] - y
                real[a], imag[a] = real[a] + x, imag[a] + y
        half *= 2
