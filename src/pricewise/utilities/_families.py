"""The public utilities, and the reading of their parameters."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.checks import compact_vector, kept
from .._core.items import partition
from .._core.labels import column_names, names_at
from .._core.types import Names, Vector
from ._curves import Family, Part, PowerCurves, QuadraticCurves
from ._custom import CustomFamily
from ._terms import Terms

_ZERO, _ONE = np.zeros(1), np.ones(1)
_POWER = Family(PowerCurves)
_QUADRATIC = Family(QuadraticCurves)


class _Items(NamedTuple):
    size: int
    kind: str
    names: Names
    rows: list[Hashable] | None = None


class _Utility:
    def __init__(self, **parameters: Any) -> None:
        self._given = {name: kept(name, value) for name, value in parameters.items()}

    def __repr__(self) -> str:
        shown = (
            f"{name}={value}"
            if not isinstance(value, dict) and value.ndim == 0
            else f"{name}=<{len(value)} values>"
            for name, value in self._given.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def _read(self, name: str, items: _Items, **rule: Any) -> Vector:
        return compact_vector(name, self._given[name], *items[:3], rows=items.rows, **{"least": 0, **rule})

    def _parts(self, items: _Items) -> list[Part]:
        """This utility for these flows, checked."""
        raise NotImplementedError


class Log(_Utility):
    """Proportional fairness: ``weight * log(x + shift)``.

    A positive `shift` keeps the marginal utility finite, so a dear route may get no rate at all.
    """

    def __init__(self, weight: Any = 1.0, shift: Any = 0.0) -> None:
        super().__init__(weight=weight, shift=shift)

    def _parts(self, items: _Items) -> list[Part]:
        weight, shift = self._read("weight", items), self._read("shift", items)
        return [Part(_POWER, None, {"weight": weight, "alpha": _ONE, "shift": shift})]


class AlphaFair(_Utility):
    """``weight * x**(1 - alpha) / (1 - alpha)`` (Mo and Walrand, 2000).

    `alpha` is 0 for `Linear`, 1 for `Log`, and nears max-min fairness as it grows. It may differ by flow.
    """

    def __init__(self, alpha: Any, weight: Any = 1.0) -> None:
        super().__init__(alpha=alpha, weight=weight)

    def _parts(self, items: _Items) -> list[Part]:
        weight, alpha = self._read("weight", items), self._read("alpha", items)
        return [Part(_POWER, None, {"weight": weight, "alpha": alpha, "shift": _ZERO})]


class Linear(_Utility):
    """Throughput: ``weight * x``."""

    def __init__(self, weight: Any = 1.0) -> None:
        super().__init__(weight=weight)

    def _parts(self, items: _Items) -> list[Part]:
        return [Part(_POWER, None, {"weight": self._read("weight", items), "alpha": _ZERO, "shift": _ZERO})]


class Quadratic(_Utility):
    """``weight * (x - x**2 / (2 * peak))`` up to the rate `peak`, and level beyond it.

    The marginal utility falls in a line from `weight` at no rate to zero at `peak`.
    """

    def __init__(self, peak: Any, weight: Any = 1.0) -> None:
        super().__init__(peak=peak, weight=weight)

    def _parts(self, items: _Items) -> list[Part]:
        weight, peak = self._read("weight", items), self._read("peak", items, strict=True)
        return [Part(_QUADRATIC, None, {"weight": weight, "peak": peak})]


class Custom(_Utility):
    """``weight * value(x, *args)`` for a concave function of your own.

    Parameters
    ----------
    value, derivative, second_derivative : callable
        Each takes an array with the rate of every flow, then `args`, and returns an array like it.
    weight : float or array
    args : sequence of (float or array)
        Parameters by flow. Passed this way, they follow their flows when the network changes.

    Raises
    ------
    ValueError
        From `RateControl`, if samples show that the function is not concave, or that the derivatives
        are not its own.

    Examples
    --------
    >>> import numpy as np, pricewise as pw
    >>> saturating = pw.utilities.Custom(lambda x: -np.exp(-x), lambda x: np.exp(-x), lambda x: -np.exp(-x))
    >>> pw.RateControl([[1, 1]], 3, saturating).solve().x.round(6)
    array([1.5, 1.5])
    """

    def __init__(
        self,
        value: Callable[..., Any],
        derivative: Callable[..., Any],
        second_derivative: Callable[..., Any],
        weight: Any = 1.0,
        *,
        args: Sequence[Any] = (),
    ) -> None:
        if not isinstance(args, tuple | list):
            raise TypeError(f"args must be a tuple of parameters, not {type(args).__name__}")
        self._family = CustomFamily(value, derivative, second_derivative)
        super().__init__(weight=weight, **{f"args[{k}]": item for k, item in enumerate(args)})

    def _parts(self, items: _Items) -> list[Part]:
        read = {
            name: self._read(name, items, least=0 if name == "weight" else -np.inf) for name in self._given
        }
        return [Part(self._family, None, read)]


class Mixed(_Utility):
    """Different utilities on different flows.

    Parameters
    ----------
    parts : iterable of (flows, utility)
        `flows` is names, indices, a boolean mask or a slice; together they cover each flow once. A utility's
        arrays have an entry for each of its own flows.

    Examples
    --------
    >>> import pricewise as pw
    >>> mixed = pw.utilities.Mixed([([0], pw.utilities.Log()), ([1], pw.utilities.Linear(0.5))])
    >>> pw.RateControl([[1, 1]], 5, mixed).solve().x.round(4)
    array([2., 3.])
    """

    def __init__(self, parts: Iterable[tuple[Any, _Utility]]) -> None:
        self._members = list(parts) if isinstance(parts, Iterable) else [parts]
        for member in self._members:
            if not (
                isinstance(member, tuple | list) and len(member) == 2 and isinstance(member[1], _Utility)
            ):
                raise TypeError(f"Mixed takes a list of (flows, utility) pairs, but was given {member!r}")

    def __repr__(self) -> str:
        return f"Mixed({', '.join(repr(utility) for _, utility in self._members)})"

    def _parts(self, items: _Items) -> list[Part]:
        chosen, parts = partition("Mixed", (flows for flows, _ in self._members), *items[:3]), []
        names = (
            items.names if items.rows is None else column_names(items.names or range(items.size), items.rows)
        )
        for flows, (_, utility) in zip(chosen, self._members, strict=True):
            for part in utility._parts(_Items(len(flows), items.kind, names_at(names, flows))):
                parts.append(part._replace(flows=flows if part.flows is None else flows[part.flows]))
        return parts


def given_parameters(utility: Any) -> list[Any]:
    """A utility's parameters as the user gave them, whose labels may name the items."""
    return list(getattr(utility, "_given", {}).values())


def utility_terms(
    utility: Any, count: int, names: Names, kind: str = "flow", rows: list[Hashable] | None = None
) -> Terms:
    """A user's utility, checked against `count` items of a `kind`; `rows` is as for `in_order`."""
    if not isinstance(utility, _Utility):
        raise TypeError(
            f"utility must be made from pricewise.utilities, such as Log(weight), not {utility!r:.60}"
        )
    return Terms.of(utility._parts(_Items(count, kind, names, rows)), count)
