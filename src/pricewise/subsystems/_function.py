"""Plain functions as a subsystem."""

from collections.abc import Callable
from typing import Any

from .._core.checks import whole_number
from .._core.types import Vector
from ._protocol import Answer, Infeasible, Reply, Unbounded


class Function:
    """A subsystem made of plain functions; lambdas and closures will do.

    Parameters
    ----------
    respond : callable
        ``respond(prices)`` minimises f(x) + prices·y, and returns ``(x, f(x))`` if all of x is public,
        ``(x, y, f(x))`` otherwise, or any answer of the `Subsystem` protocol.
    public_size : int
    fix, allocate, proximal, sensitivity, evaluate, extreme : callable, optional
        The protocol's further methods. They may return the same tuples, to which `fix` and `allocate`
        add the slope as a last item.

    Examples
    --------
    A user with utility 3 log x, who buys up to 10 units:

    >>> import numpy as np, pricewise as pw
    >>> def buy(price):
    ...     x = 3 / np.maximum(price, 0.3)
    ...     return x, -3 * np.log(x).sum()
    >>> pw.subsystems.Function(buy, 1).respond(np.array([1.5])).x
    array([2.])
    """

    def __init__(
        self,
        respond: Callable[[Vector], Any],
        public_size: int,
        *,
        fix: Callable[..., Any] | None = None,
        allocate: Callable[..., Any] | None = None,
        proximal: Callable[..., Any] | None = None,
        sensitivity: Callable[[], Any] | None = None,
        evaluate: Callable[..., Any] | None = None,
        extreme: Callable[..., Any] | None = None,
    ) -> None:
        self.public_size = whole_number("public_size", public_size, least=0)
        self.respond = _Answering("respond", respond)
        self.fix = None if fix is None else _Answering("fix", fix)
        self.allocate = None if allocate is None else _Answering("allocate", allocate)
        self.proximal = None if proximal is None else _Answering("proximal", proximal)
        self.evaluate = None if evaluate is None else _Answering("evaluate", evaluate)
        self.extreme = None if extreme is None else _Answering("extreme", extreme)
        self.sensitivity = None if sensitivity is None else _callable("sensitivity", sensitivity)


def _callable(name: str, function: Any) -> Any:
    if not callable(function):
        raise TypeError(f"{name} must be callable, not {type(function).__name__}")
    return function


class _Answering:
    """A function whose tuples become replies."""

    def __init__(self, name: str, function: Any) -> None:
        self._name, self._function = name, _callable(name, function)

    def __call__(self, *arguments: Any) -> Answer:
        answer = self._function(*arguments)
        if isinstance(answer, Reply | Unbounded | Infeasible):
            return answer
        sloped = self._name in ("fix", "allocate")
        if not isinstance(answer, tuple) or len(answer) - sloped not in (2, 3):
            last = ", slope" * sloped
            given = f"{len(answer)} items" if isinstance(answer, tuple) else type(answer).__name__
            raise TypeError(
                f"{self._name} must return (x, cost{last}), (x, public, cost{last}) or a Reply, not {given}"
            )
        *parts, cost = answer[:-1] if sloped else answer
        return Reply(parts[0], parts[-1], cost, slope=answer[-1] if sloped else None)
