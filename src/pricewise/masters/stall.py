"""The rule by which a method sees that it no longer gains."""

import math


class Stall:
    """Counts the iterations since an error last fell to `share` of what it was."""

    def __init__(self, patience: int, share: float = 0.5) -> None:
        self._patience, self._share = patience, share
        self._mark, self._waited = math.inf, 0

    def after(self, error: float) -> bool:
        """Note an iteration's error, and say whether patience has run out. Zero and NaN are no gain."""
        if 0 < error < self._share * self._mark:
            self._mark, self._waited = error, 0
        else:
            self._waited += 1
        return self._waited >= self._patience
