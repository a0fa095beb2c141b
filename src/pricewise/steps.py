"""Step-size rules for ``method="subgradient"``.

Iteration k = 1, 2, ... moves the prices by the step size times the subgradient g.
A plain number as ``step=`` means `Constant`; no ``step=`` means `Adaptive`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple

from ._core.checks import real_number

__all__ = ["Adaptive", "Constant", "ConstantLength", "Diminishing", "InverseSqrt", "Polyak"]


class _Iterate(NamedTuple):
    """What a rule may know. The master minimises, whatever the sense of the user's problem."""

    k: int
    value: float
    norm: float  # of the subgradient, less the entries that point out of the domain
    distance: float  # from the start
    scale: float  # a rough length of a good first move
    floor: float  # a value proved not to exceed the least one, or -inf
    sign: float  # the user's objective is sign × value


class _Rule:
    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            name = f"{type(self).__name__}'s {field.name}"
            real_number(name, getattr(self, field.name), least=0, strict=field.name != "b")

    def _size(self, now: _Iterate) -> float:
        raise NotImplementedError

    def _start(self) -> Callable[[_Iterate], float]:
        """The step size as a function of the iterate, with fresh memory for one solve."""
        return self._size


@dataclass(frozen=True)
class Constant(_Rule):
    """The same `size` at every iteration."""

    size: float

    def _size(self, now: _Iterate) -> float:
        return self.size


@dataclass(frozen=True)
class ConstantLength(_Rule):
    """`length` / ‖g‖, so that every move has the same length."""

    length: float

    def _size(self, now: _Iterate) -> float:
        return self.length / now.norm


@dataclass(frozen=True)
class Diminishing(_Rule):
    """`a` / (k + `b`)."""

    a: float
    b: float = 0.0

    def _size(self, now: _Iterate) -> float:
        return self.a / (now.k + self.b)


@dataclass(frozen=True)
class InverseSqrt(_Rule):
    """`a` / √k."""

    a: float

    def _size(self, now: _Iterate) -> float:
        return self.a / math.sqrt(now.k)


@dataclass(frozen=True)
class Polyak(_Rule):
    """The distance of the master's value from the `optimum`, over ‖g‖² (Polyak, 1969).

    Without `optimum`, the best value proved on the other side stands in for it; until there is one,
    the steps are `Adaptive`'s.
    """

    optimum: float | None = None

    def __post_init__(self) -> None:
        if self.optimum is not None:
            real_number("Polyak's optimum", self.optimum, least=-math.inf)

    def _start(self) -> Callable[[_Iterate], float]:
        adaptive = Adaptive()._start()

        def size(now: _Iterate) -> float:
            target = now.floor if self.optimum is None else now.sign * self.optimum
            return max(now.value - target, 0.0) / now.norm**2 if math.isfinite(target) else adaptive(now)

        return size


@dataclass(frozen=True)
class Adaptive(_Rule):
    """The default, with nothing to tune: distance over weighted gradients.

    With r the greatest distance from the start so far, the step is r² / √(Σ r²‖g‖²) (Khaled,
    Mishchenko and Jin, 2023). It suits smooth and nonsmooth problems, in any units.
    """

    def _start(self) -> Callable[[_Iterate], float]:
        reach = total = 0.0

        def size(now: _Iterate) -> float:
            nonlocal reach, total
            reach = max(reach, now.distance, 1e-2 * now.scale)
            total = math.hypot(total, reach * now.norm)
            return reach * (reach / total)

        return size


def _as_rule(step: "float | _Rule | None") -> _Rule:
    if step is None:
        return Adaptive()
    return step if isinstance(step, _Rule) else Constant(real_number("step", step, least=0, strict=True))
