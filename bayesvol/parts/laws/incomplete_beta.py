"""The continued fraction of the incomplete beta function, for many arguments at once.

I(x; a, b) = x^a (1 - x)^b / (a B(a, b)) / (1 + d[1] / (1 + d[2] / (1 + ...))), as in Abramowitz
and Stegun's 26.5.8. SciPy takes one number at a time, and would be most of a backtest's cost.
"""

import numpy as np

from bayesvol._kernel import Array, kernel, vector_kernel

_BLOCK, _MOST_TERMS = 256, 1_000


@vector_kernel
def _converge(x: Array, a: Array, b: Array, value: Array) -> None:
    """The convergents' forward recurrence, two terms a step, over the latest denominator."""
    numerator, denominator = np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        value[i] = numerator[i] = denominator[i] = 1 / (1 - (a[i] + b[i]) * x[i] / (a[i] + 1))
    for m in range(1, _MOST_TERMS):
        moving = 0
        for i in range(len(x)):
            middle, before = a[i] + 2 * m, value[i]
            common = x[i] / ((middle - 1) * middle * (middle + 1))
            even = m * (b[i] - m) * (middle + 1) * common
            odd = -(a[i] + m) * (a[i] + b[i] + m) * (middle - 1) * common
            above, below = before + even * numerator[i], 1 + even * denominator[i]
            scale = 1 / (below + odd)
            numerator[i], denominator[i] = above * scale, below * scale
            value[i] = (above + odd * before) * scale
            moving += abs(value[i] - before) > 1e-13 * before
        if not moving:
            break


@kernel
def fraction(x: Array, a: Array, b: Array) -> Array:
    """The last factor above. It converges quickly for x < (a + 1) / (a + b + 2)."""
    value = np.empty(len(x))
    for start in range(0, len(x), _BLOCK):
        block = slice(start, start + _BLOCK)
        _converge(x[block], a[block], b[block], value[block])
    return value
