"""The cuts together with their master programs, which are kept from one round to the next."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._core.types import Mask, Vector
from .linear import LinearMaster, conflict
from .quadratic import ProximalMaster, quadratic_step
from .space import Space
from .store import Cuts

# A point is put this share of its distance inside the domain, unless that takes it this many times as far.
_DEPTH, _DETOUR = 0.1, 10


class Lowest(NamedTuple):
    """The model's minimum, and the weights of the cuts that prove it."""

    point: Vector
    value: float
    weights: Vector


class CutModel(Cuts):
    """What the masters and the certificate share. `seconds_left` limits its linear programs."""

    def __init__(self, space: Space, seconds_left: Callable[[], float]) -> None:
        super().__init__(space)
        self.seconds_left = seconds_left
        self._linear: LinearMaster | None = None
        self._proximal: ProximalMaster | None = None

    def rescale(self, unit: Vector, scale: float) -> None:
        """Change the solvers' units."""
        self.unit, self.scale, self._linear, self._proximal = unit, scale, None, None

    def _forget(self, keep: Mask) -> None:
        if not keep.all():
            self._proximal = None
            if self._linear is not None:
                self._linear.forget(keep)
        super()._forget(keep)

    def lowest(self, centre: Vector | None = None, radius: float = math.inf) -> Lowest | None:
        """The minimum within `radius` units of `centre`; None if there is none."""
        self.update()
        if np.bincount(self.piece[~self.feasibility], minlength=self.space.pieces).min() == 0:
            return None
        self._linear = self._linear or LinearMaster(self)
        centre = np.zeros(self.space.size) if centre is None else centre
        found = self._linear.solve(centre, radius, self.seconds_left())
        if isinstance(found, str):
            self._linear = None if found == "failed" else self._linear
            return None
        self.mark_used(found[1] > 0)
        point = self.space.project(found[0])
        return Lowest(point, self.value_at(point), found[1])

    def proximal(self, centre: Vector, step: float) -> Vector | None:
        """The minimiser of the model / scale + ‖(u - centre) / unit‖² / (2 step)."""
        self.update()
        self._proximal = self._proximal or ProximalMaster(self)
        return self._proximal.solve(centre, step)

    def quadratic_step(
        self, centre: Vector, hessian: Any, cost: Vector, margin: float = 0.0
    ) -> Vector | None:
        """The minimiser of a quadratic in (u - centre) / unit, `margin` units inside the domain."""
        self.update()
        return quadratic_step(self, centre, hessian, cost, margin)

    def conflict(self) -> Vector | None:
        """Weights of feasibility cuts that together leave no point; None if there is room between them."""
        self.update()
        return conflict(self)

    def nearest(self, point: Vector) -> Vector | None:
        """A point near this one that meets the feasibility cuts, with room to spare if they leave any.

        They only touch a curved domain, so points on them would stay outside it for ever.
        """
        n = self.space.size
        identity = sp.eye_array(n, format="csr")
        edge = self.quadratic_step(point, identity, np.zeros(n)) if n and self.conflict() is None else None
        if edge is None:
            return None
        # A point that is outside though on a cut shows that the domain is open.
        distance = float(np.abs((edge - point) / self.unit).max()) if self.excludes(point) else 1.0
        deep = self.quadratic_step(point, identity, np.zeros(n), _DEPTH * distance)
        return edge if deep is None or np.abs((deep - edge) / self.unit).max() > _DETOUR * distance else deep
