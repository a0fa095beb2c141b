"""The answer to a decomposition, and the proofs that there is none."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.result import Result
from .._core.types import Names, Table, Vector


@dataclass(frozen=True, eq=False)
class InfeasibleSubsystem:
    """A subsystem whose own constraints cannot be met.

    Attributes
    ----------
    subsystem : int
        Its position.
    """

    subsystem: int


@dataclass(frozen=True, eq=False)
class InfeasibleCoupling:
    """Prices at which the subsystems must spend more than the limits are worth (Farkas's lemma).

    Attributes
    ----------
    prices : ndarray
        Laid out as a result's `prices`.
    excess : float
        The least that the subsystems can spend at them, less the worth of the limits. It is positive,
        and would be zero or less if the coupling could be met.
    """

    prices: Vector
    excess: float


@dataclass(frozen=True, eq=False)
class DescentRay:
    """A direction that keeps a feasible point feasible for ever, while its cost falls.

    Attributes
    ----------
    direction : ndarray
        Every subsystem's part, end to end.
    starts : ndarray
        Subsystem i's part is ``direction[starts[i]:starts[i + 1]]``.
    slope : float
        The change in cost for each unit of the direction, which is negative.
    """

    direction: Vector
    starts: Any
    slope: float


@dataclass(frozen=True)
class Labels:
    """The user's names for things."""

    subsystems: Names
    variables: tuple[Names, ...]
    resources: Names
    nets: Names


@dataclass(kw_only=True, repr=False, eq=False)
class DecompositionResult(Result):
    """The answer to a `Decomposition`, with the fields of `Result` and those below.

    `x` has a vector for each subsystem. `prices` is `resource_prices`, then the price of each public
    variable that is on a net, subsystem by subsystem. `iterations` counts rounds of subsystem solves.

    Attributes
    ----------
    side : str
        ``"dual"`` or ``"primal"``.
    costs : ndarray
        Each subsystem's cost at `x`.
    public : list of ndarray
        Each subsystem's public variables at `x`.
    nets : ndarray
        The value of each net; NaN for a number that no net has.
    net_prices : list of ndarray
        What each subsystem pays for a unit of each public variable on a net, and 0 for the others.
        They sum to zero over a net.
    resource_use, resource_limits : ndarray
    resource_prices : ndarray
        The cost saved by one more unit of each limit.
    """

    side: str
    costs: Vector
    public: list[Vector]
    nets: Vector
    net_prices: list[Vector]
    resource_use: Vector
    resource_limits: Vector
    resource_prices: Vector
    _labels: Labels = field(repr=False)

    def tables(self) -> dict[str, Table]:
        """``variables`` and ``subsystems``, and ``resources`` and ``nets`` if there are any."""
        labels = self._labels
        subsystems = _names(labels.subsystems, len(self.x))
        variables: list[Any] = []
        owners: list[Any] = []
        for owner, names, x in zip(subsystems, labels.variables, self.x, strict=True):
            named = names is not None and len(names) == x.size
            variables += names if names is not None and named else [f"{owner}[{k}]" for k in range(x.size)]
            owners += [owner] * x.size
        values = np.concatenate([x.ravel() for x in self.x])
        tables: dict[str, Table] = {
            "variables": {"variable": variables, "subsystem": owners, "value": values},
            "subsystems": {"subsystem": subsystems, "cost": self.costs},
        }
        if len(self.resource_use):
            tables["resources"] = {
                "resource": _names(labels.resources, len(self.resource_use)),
                "use": self.resource_use,
                "limit": self.resource_limits,
                "price": self.resource_prices,
            }
        if len(self.nets):
            tables["nets"] = {"net": _names(labels.nets, len(self.nets)), "value": self.nets}
        return tables


def _names(names: Names, count: int) -> list[Any]:
    return list(range(count) if names is None else names)
