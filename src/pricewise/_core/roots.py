"""Roots of many decreasing functions at once. Kernels take the same steps, from common/roots.pxd."""

from collections.abc import Callable

import numpy as np

from .._kernels import roots as kernels
from .types import Mask, Vector

# Twice what a search takes when every guess is useless.
_MOST_TRIALS = 300


def decreasing_roots(
    function: Callable[[Vector], tuple[Vector, Vector | None]],
    low: Vector | float,
    high: Vector | float,
    start: Vector,
    wanted: Mask | None = None,
) -> Vector:
    """For each `wanted` entry, the root between `low` and `high`, or the end that it lies beyond.

    Other entries stay at `start`. `function` gives its values and a guess at each root, such as Newton's;
    None or NaN leaves that to the secant. It may end a search early by giving a value of zero.
    """
    low, high = (np.full(len(start), end, np.float64) for end in (low, high))
    wanted = np.ones(len(start), bool) if wanted is None else wanted.copy()
    x, brackets = (
        np.where(wanted, np.clip(start, low, high), start),
        np.empty((len(start), kernels.BRACKET_SIZE)),
    )
    kernels.begin(low, high, brackets)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_TRIALS):
            if not wanted.any():
                break
            value, guess = function(x.copy())
            kernels.advance(brackets, value, np.full(len(x), np.nan) if guess is None else guess, x, wanted)
    return x
