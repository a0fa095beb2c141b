"""Coordinate descent on the prices, for flows that are in shards.

One process clears the links one after another. Here each trial price costs a round, so links that
share no flow are cleared together, which comes to the same in fewer rounds.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from .._core.types import Indices, Vector

Probe: TypeAlias = Callable[[Vector], tuple[Vector, Vector]]
"""Given some links' prices: their traffic, and how fast it falls as each one's price rises."""

_MOST_TRIALS = 40
_HIGHEST = 1e290


def waves(links: Indices, first_met: Callable[[Indices, Vector], Vector]) -> list[Indices]:
    """Positions in `links`, in groups that share no flow and keep the order of those that do.

    `first_met(links, rank)` gives each link the highest rank on the routes of its flows.
    """
    groups: list[Indices] = []
    left = np.arange(len(links))
    while len(left):
        rank = np.arange(len(left), 0.0, -1)
        ready = first_met(links[left], rank) <= rank
        groups.append(left[ready])
        left = left[~ready]
    return groups


def filling_prices(probe: Probe, spare: Vector, prices: Vector) -> Vector:
    """The prices that fill links which share no flow, or 0: Newton's method in logarithms, in a bracket."""
    low, high = np.full(len(prices), -1.0), np.full(len(prices), np.inf)
    reach, enough = 10.0, None
    for trial in range(_MOST_TRIALS):
        traffic, fall = probe(prices)
        error, over = np.abs(traffic / spare - 1), traffic > spare
        if enough is None:
            enough = np.minimum(1e-2, 1e-1 * error + 1e-14)
        low, high = np.where(over, prices, low), np.where(over, high, prices)
        done = (error < enough) | (high == 0) | (high < (1 + 1e-14) * low)
        if done.all():
            break
        with np.errstate(all="ignore"):
            ratio = np.minimum(np.exp(np.log(traffic / spare) * traffic / (prices * fall)), reach)
            from_zero = np.where(fall > 0, (traffic - spare) / fall, np.minimum(high, 1e100) * 1e-100)
            guess = np.where(prices > 0, prices * ratio, from_zero)
            middle = np.where(low > 0, np.sqrt(low) * np.sqrt(high), high / reach)
            guess = np.select(
                [low < 0, high == np.inf, (low < guess) & (guess < high) & (trial % 3 != 2)],
                [
                    np.where(guess > prices / 10, guess, 0),
                    np.where(guess > prices, guess, prices * reach),
                    guess,
                ],
                middle,
            )
        prices, reach = np.where(done, prices, np.minimum(guess, _HIGHEST)), min(reach * reach, 1e50)
    return prices
