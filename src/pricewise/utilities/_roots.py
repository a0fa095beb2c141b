"""Roots of many decreasing functions at once."""

from collections.abc import Callable

import numpy as np

from .._core.types import Mask, Vector


def decreasing_roots(
    function: Callable[[Vector], tuple[Vector, Vector]], high: Vector, start: Vector, wanted: Mask
) -> Vector:
    """For each `wanted` entry, the root between 0 and `high`; other entries stay at `start`.

    `function` gives values and minus derivatives. Newton steps are taken while they stay in the bracket
    and shrink; otherwise the bracket is halved, in the exponent while it spans orders of magnitude.
    """
    low, x, last = np.zeros_like(high), start, np.full(len(high), np.inf)
    with np.errstate(all="ignore"):
        for _ in range(200):
            if not wanted.any():
                break
            value, fall = function(x)
            low, high = np.where(value >= 0, x, low), np.where(value <= 0, x, high)
            newton = x + value / fall
            size = np.abs(newton - x) / np.maximum(np.minimum(x, newton), 0)
            settled = size <= 1e-11
            good = settled | ((low < newton) & (newton < high) & (size <= np.minimum(last / 2, 1e3)))
            wide = np.maximum(np.sqrt(low) * np.sqrt(high), 1e-4 * high)
            middle = np.where(high > 4 * low, wide, (low + high) / 2)
            x = np.where(wanted, np.where(good, np.clip(newton, low, high), middle), x)
            last = np.where(good, size, np.inf)
            wanted = wanted & ~settled & (high - low > 1e-15 * high)
    return x
