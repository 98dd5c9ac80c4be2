"""Which of many draws to keep."""

import numpy as np


def evenly(available: int, count: int) -> np.ndarray:
    """``count`` positions that cover ``range(available)`` evenly, repeating if they must."""
    return (2 * np.arange(count) + 1) * available // (2 * count)
