"""What a rate is worth to a flow.

Each parameter is one number for all flows, a sequence with one for each, or a mapping from flow names.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ._core.checks import compact_vector, partition, real_array
from ._core.types import Names, Vector
from .rates._curves import Family, Part, PowerCurves, QuadraticCurves
from .rates._custom import CustomFamily

__all__ = ["AlphaFair", "Custom", "Linear", "Log", "Mixed", "Quadratic"]

_ZERO, _ONE = np.zeros(1), np.ones(1)
_POWER = Family(PowerCurves)
_QUADRATIC = Family(QuadraticCurves)


class _Utility:
    def __init__(self, **parameters: Any) -> None:
        self._given = {
            name: dict(value) if isinstance(value, Mapping) else real_array(name, value)
            for name, value in parameters.items()
        }

    def __repr__(self) -> str:
        shown = (
            f"{name}={value}"
            if not isinstance(value, dict) and value.ndim == 0
            else f"{name}=<{len(value)} values>"
            for name, value in self._given.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def _read(self, name: str, count: int, names: Names, **rule: Any) -> Vector:
        return compact_vector(name, self._given[name], count, "flow", names, **{"least": 0, **rule})

    def _parts(self, count: int, names: Names) -> list[Part]:
        """This utility for `count` flows, checked."""
        raise NotImplementedError


class Log(_Utility):
    """Proportional fairness: ``weight * log(x + shift)``.

    A positive `shift` keeps the marginal utility finite, so a dear route may get no rate at all.
    """

    def __init__(self, weight: Any = 1.0, shift: Any = 0.0) -> None:
        super().__init__(weight=weight, shift=shift)

    def _parts(self, count: int, names: Names) -> list[Part]:
        weight, shift = self._read("weight", count, names), self._read("shift", count, names)
        return [Part(_POWER, None, {"weight": weight, "alpha": _ONE, "shift": shift})]


class AlphaFair(_Utility):
    """``weight * x**(1 - alpha) / (1 - alpha)`` (Mo and Walrand, 2000).

    `alpha` is 0 for `Linear`, 1 for `Log`, and nears max-min fairness as it grows. It may differ by flow.
    """

    def __init__(self, alpha: Any, weight: Any = 1.0) -> None:
        super().__init__(alpha=alpha, weight=weight)

    def _parts(self, count: int, names: Names) -> list[Part]:
        weight, alpha = self._read("weight", count, names), self._read("alpha", count, names)
        return [Part(_POWER, None, {"weight": weight, "alpha": alpha, "shift": _ZERO})]


class Linear(_Utility):
    """Throughput: ``weight * x``."""

    def __init__(self, weight: Any = 1.0) -> None:
        super().__init__(weight=weight)

    def _parts(self, count: int, names: Names) -> list[Part]:
        return [
            Part(_POWER, None, {"weight": self._read("weight", count, names), "alpha": _ZERO, "shift": _ZERO})
        ]


class Quadratic(_Utility):
    """``weight * (x - x**2 / (2 * peak))`` up to the rate `peak`, and level beyond it.

    The marginal utility falls in a line from `weight` at no rate to zero at `peak`.
    """

    def __init__(self, peak: Any, weight: Any = 1.0) -> None:
        super().__init__(peak=peak, weight=weight)

    def _parts(self, count: int, names: Names) -> list[Part]:
        weight, peak = self._read("weight", count, names), self._read("peak", count, names, strict=True)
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

    def _parts(self, count: int, names: Names) -> list[Part]:
        read = {
            name: self._read(name, count, names, least=0 if name == "weight" else -np.inf)
            for name in self._given
        }
        return [Part(self._family, None, read)]


class Mixed(_Utility):
    """Different utilities on different flows.

    Parameters
    ----------
    parts : iterable of (flows, utility)
        `flows` is indices, a boolean mask or a slice; together they cover each flow once. A utility's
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

    def _parts(self, count: int, names: Names) -> list[Part]:
        chosen = partition("Mixed", (flows for flows, _ in self._members), count, "flow", names)
        return [
            part._replace(flows=flows if part.flows is None else flows[part.flows])
            for flows, (_, utility) in zip(chosen, self._members, strict=True)
            for part in utility._parts(len(flows), [k if names is None else names[k] for k in flows.tolist()])
        ]
