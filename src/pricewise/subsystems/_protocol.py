"""What a subsystem is asked, and how it answers."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, runtime_checkable

from .._core.types import Vector
from ..qp.parametric import Unsolved as Unsolved


@dataclass(frozen=True, eq=False, slots=True)
class Reply:
    """A point that meets a subsystem's own constraints, and what it costs.

    Attributes
    ----------
    x : ndarray
        The subsystem's variables.
    public : ndarray
        The public variables y at `x`.
    cost : float
        f(x), without what is paid for y.
    bound : float, optional
        A value that the question's optimum is known not to be below: that of f(x) + prices·y for a
        price, that of f(x) for an allocation. Leave it out only if `x` is optimal.
    slope : ndarray, optional
        For fixed public values or an allocation, a subgradient of the least cost with respect to them.
    scale : float, optional
        The size of the terms that `cost` is the sum of. It matters only if the optimum is zero.
    """

    x: Any
    public: Any
    cost: float
    bound: float | None = None
    slope: Any = None
    scale: float = 0.0


@dataclass(frozen=True, eq=False, slots=True)
class Unbounded:
    """A direction that stays feasible for ever, and along which the question's objective falls.

    Attributes
    ----------
    x, public : ndarray
        The direction, and its public part.
    cost : float
        The most that f rises for each unit of the direction.
    """

    x: Any
    public: Any
    cost: float


@dataclass(frozen=True, eq=False, slots=True)
class Infeasible:
    """No point meets the constraints. Without arguments: not even the subsystem's own.

    Attributes
    ----------
    excess : float
    slope : ndarray, optional
        A cutting plane: any amount a that can be met has ``excess + slope @ (a - asked) <= 0``.
    """

    excess: float = 1.0
    slope: Any = None


Answer: TypeAlias = Reply | Unbounded | Infeasible


@runtime_checkable
class Subsystem(Protocol):
    """A convex problem in x, with cost f(x) and public variables y, that can be solved alone.

    Only `public_size` and `respond` are required. Each of these further methods opens more to
    `Decomposition.solve`; one that is absent or None is never called. ``use`` is a SciPy CSR array.

    ``fix(public)``
        Minimise f(x) with y equal to `public`, and give the `slope`.
    ``allocate(use, amount, equal)``
        Minimise f(x) with ``use @ y <= amount``, or ``==`` in the rows that `equal` marks, and give the
        `slope`.
    ``proximal(prices, use, target, penalty)``
        Minimise f(x) + prices·y + ½ Σ penalty (use @ y - target)².
    ``sensitivity()``
        The matrix dy/dprices at the last reply: symmetric and negative semidefinite.
    ``evaluate(x, public)``
        The `Reply` for `x` with its public variables set to `public`, or `Infeasible`.
    ``extreme(prices)``
        Minimise prices·y, ignoring f. This is what proves that the coupling cannot be met.
    """

    @property
    def public_size(self) -> int:
        """The number of public variables."""

    def respond(self, prices: Vector) -> Answer:
        """Minimise f(x) + prices·y."""


class SubsystemError(RuntimeError):
    """A subsystem raised, or gave a malformed answer. The message names it and the round.

    The original exception is the ``__cause__``.
    """


def offers(subsystem: object, method: str) -> bool:
    """Whether a subsystem has one of the optional methods."""
    return callable(getattr(subsystem, method, None))
