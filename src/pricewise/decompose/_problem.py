"""The front door of general decomposition."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._core.checks import choice, distinct_names, label, real_array, vector, whole_number
from .._core.driver import Callback, Driver, Outcome
from .._core.labels import is_labelled, is_series, row_labels
from .._core.result import Result, Status
from .._core.types import Names, Vector
from ..flow import NetworkFlow
from ..steps import _as_rule, _Rule
from ..subsystems._convex import ConvexSubsystem
from ..subsystems._cvxpy import CvxpySubsystem, refuse_shared_variables
from ..subsystems._flow import FlowSubsystem
from ..subsystems._packed import Packed, pack
from ..subsystems._protocol import Subsystem, offers
from ._arguments import Resources
from ._coupling import Coupling
from ._engine import Options
from ._judge import Judge
from ._plan import METHODS
from ._result import DecompositionResult, Labels
from ._solve import Solve


class Decomposition:
    """Minimise Σ f_i(x_i) over subsystems that are coupled through their public variables y_i.

    Parameters
    ----------
    subsystems : sequence or mapping
        Objects from `pricewise.subsystems`, any that follow its `Subsystem` protocol, or `NetworkFlow`
        problems, whose arcs' flows are public. A mapping or a Series names them. One object may stand for
        several subsystems.
    nets : sequence or mapping, optional
        For each subsystem, the net of each public variable: an index, a name, or None (or -1) for none.
        The variables on a net must be equal.
    resources : Resources, optional

    Examples
    --------
    Two plants with costs x² and 2x² must make 3 units between them. One more unit would cost 4.

    >>> import pricewise as pw
    >>> plants = [pw.subsystems.QP([[2 * c]], [0], public=[0]) for c in (1, 2)]
    >>> result = pw.Decomposition(plants, resources=pw.Resources([[1], [1]], 3, equal=True)).solve()
    >>> round(result.objective, 4), result.resource_prices.round(4)
    (6.0, array([-4.]))
    """

    def __init__(
        self,
        subsystems: Iterable[Subsystem | NetworkFlow] | Mapping[Any, Subsystem | NetworkFlow],
        *,
        nets: Any = None,
        resources: Resources | None = None,
    ) -> None:
        if not isinstance(subsystems, Iterable):
            raise TypeError(f"subsystems must be a sequence or a mapping, not {type(subsystems).__name__}")
        self.names = _names(subsystems)
        given = subsystems.values() if isinstance(subsystems, Mapping) else subsystems
        self.subsystems = tuple(
            FlowSubsystem(each) if isinstance(each, NetworkFlow) else each for each in given
        )
        if not self.subsystems:
            raise ValueError("subsystems must not be empty")
        sizes = [self._public_size(i, subsystem) for i, subsystem in enumerate(self.subsystems)]
        self._coupling = coupling = Coupling(sizes, self.names, nets, resources, self._public_names)
        if CvxpySubsystem in set(map(type, self.subsystems)):
            net_of = np.full(coupling.offsets[-1], -1)
            net_of[coupling.pinned] = coupling.pin_net
            refuse_shared_variables(self.subsystems, coupling.per_public(net_of), self.names)

    def _public_size(self, i: int, subsystem: Any) -> int:
        if isinstance(subsystem, ConvexSubsystem):
            return subsystem.public_size
        who = label("subsystem", i, self.names)
        if not offers(subsystem, "respond") or not hasattr(subsystem, "public_size"):
            hint = "; wrap a plain function in pricewise.subsystems.Function" if callable(subsystem) else ""
            raise TypeError(
                f"{who} must have respond() and public_size, but is a {type(subsystem).__name__}{hint}"
            )
        return whole_number(f"the public_size of {who}", subsystem.public_size, least=0)

    def _public_names(self, i: int) -> Names:
        subsystem = self.subsystems[i]
        names = getattr(subsystem, "names", None)
        if isinstance(subsystem, ConvexSubsystem) and names is not None:
            public = subsystem._data.public.tolist()
            return tuple(names[k] for k in public) if max(public, default=0) < len(names) else None
        return names if isinstance(subsystem, FlowSubsystem) else None

    def __repr__(self) -> str:
        nets, resources = len(self._coupling.net_numbers), len(self._coupling.limit)
        return f"<Decomposition: {len(self.subsystems)} subsystems, {nets} nets, {resources} resources>"

    def solve(
        self,
        method: str = "auto",
        *,
        side: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 2000,
        time_limit: float | None = None,
        warm_start: Any = None,
        callback: Callback | None = None,
        verbose: bool = False,
        threads: int | None = None,
        client: Any = None,
        step: float | _Rule | None = None,
        recover_every: int | None = None,
    ) -> DecompositionResult:
        """Solve the problem.

        Parameters
        ----------
        method : str
            ``"auto"``, ``"interior-point"``, ``"newton"``, ``"bundle"``, ``"cutting-plane"``,
            ``"quasi-newton"``, ``"admm"``, ``"ellipsoid"``, ``"bisection"`` or ``"subgradient"``.
        side : {"auto", "dual", "primal"}
            Whether the master sets prices, or net values and allocations. ``"auto"`` is the dual side,
            unless `method` is ``"auto"`` too and the primal side is far smaller.
        tol : float
            The relative gap that counts as optimal.
        max_iter : int
            The most rounds of subsystem solves.
        time_limit : float, optional
            In seconds. A subsystem's solve is never interrupted.
        warm_start : Result or array_like, optional
            An earlier result, prices laid out as a result's, or resources' prices by name.
        callback : callable, optional
            Gets a `Progress` after each round, and stops the solve by returning True.
        verbose : bool
            Print a table of progress.
        threads : int, optional
            How many subsystems are solved at once. By default, large built-in ones use every core and
            your own are called from this thread alone.
        client : distributed.Client, optional
            Solve the subsystems on a Dask cluster.
        step : float or a rule from `pricewise.steps`, optional
            For ``"subgradient"``.
        recover_every : int, optional
            Follow every so many steps with a round on the other side: a re-solve at the nearest feasible
            amounts, or on the primal side a round of prices. 0 is never; by default the method decides.

        Returns
        -------
        DecompositionResult

        Raises
        ------
        ValueError
            Before any round, if the method needs something that a subsystem lacks.
        pricewise.subsystems.SubsystemError
            If a subsystem raises.
        """
        driver = Driver(tol=tol, max_iter=max_iter, time_limit=time_limit, callback=callback, verbose=verbose)
        method, side = choice("method", method, METHODS), choice("side", side, ("auto", "dual", "primal"))
        if step is not None and method != "subgradient":
            raise ValueError('step applies only to method="subgradient"')
        if recover_every is not None:
            recover_every = whole_number("recover_every", recover_every, least=0)
        if threads is not None:
            threads = whole_number("threads", threads, least=1)
        options = Options(*self._start(warm_start), _as_rule(step), recover_every)
        judge = Judge(self, driver.tol)
        solve = Solve(self, judge, driver, threads, client)
        outcome = driver.run(solve.steps(method, side, options), judge)
        if outcome["status"] == Status.INACCURATE and (trouble := solve.reason()):
            outcome["message"] = f"{outcome['message'][:-1]}: {trouble}."
        return self._result(outcome, judge, "+".join(solve.methods), solve.side)

    @cached_property
    def _packed(self) -> Packed | None:
        return pack(self.subsystems)

    def _start(self, warm_start: Any) -> tuple[Vector, Vector | None]:
        """The first prices, and the first amounts if a result gives them."""
        coupling = self._coupling
        if warm_start is None:
            return np.zeros(len(coupling.limit) + len(coupling.pinned)), None
        if is_labelled(warm_start) and coupling.resource_names is not None:
            named = vector(
                "warm_start",
                warm_start,
                len(coupling.limit),
                "resource",
                coupling.resource_names,
                default=0.0,
            )
            warm_start = np.r_[named, np.zeros(len(coupling.pinned))]
        given = warm_start.prices if isinstance(warm_start, Result) else warm_start
        prices = coupling.dual.project(vector("warm_start", given, coupling.dual.size, "price"))
        if not isinstance(warm_start, Result):
            return prices, None
        public = getattr(warm_start, "public", None)
        if public is None and len(warm_start.x) == len(self.subsystems):
            public = [
                _public_part(subsystem, x) for subsystem, x in zip(self.subsystems, warm_start.x, strict=True)
            ]
        if public is None or [np.size(y) for y in public] != np.diff(coupling.offsets).tolist():
            return prices, None
        y = np.concatenate(public)
        return prices, coupling.nearest_amounts(coupling.matrix @ y) if np.isfinite(y).all() else None

    def _result(self, outcome: Outcome, judge: Judge, method: str, side: str) -> DecompositionResult:
        coupling, point = self._coupling, judge.best or judge.latest()
        balance, rows = coupling.balance(point.public, coupling.limit), len(coupling.limit)
        nets = np.full(coupling.net_count, math.nan)
        nets[coupling.net_numbers] = balance.nets
        net_prices = np.zeros(len(point.public))
        net_prices[coupling.pinned] = judge.prices[rows:]
        variables = tuple(getattr(subsystem, "names", None) for subsystem in self.subsystems)
        return DecompositionResult(
            **outcome,
            method=method,
            side=side,
            x=[x.copy() for x in point.x],
            prices=judge.prices.copy(),
            objective=float(point.costs.sum()),
            bound=judge.bound,
            gap=judge.gap(),
            feasible=judge.best is not None,
            violation=float(balance.excess.max(initial=0.0)) if np.isfinite(point.costs).all() else math.inf,
            certificate=judge.certificate,
            costs=point.costs,
            public=coupling.per_public(point.public),
            nets=nets,
            net_prices=coupling.per_public(net_prices),
            resource_use=balance.used,
            resource_limits=coupling.limit.copy(),
            resource_prices=judge.prices[:rows].copy(),
            _labels=Labels(self.names, variables, coupling.resource_names, coupling.net_names),
        )


def _names(subsystems: Any) -> Names:
    """A mapping's keys, or a Series's index unless that only counts its rows."""
    if is_series(subsystems) and (index := row_labels(subsystems)) != list(range(len(subsystems))):
        return distinct_names("subsystems", index, len(subsystems), "subsystem")
    return tuple(subsystems) if isinstance(subsystems, Mapping) else None


def _public_part(subsystem: Any, x: Any) -> Vector:
    """The public variables of an x, or NaN if only the subsystem knows where they are."""
    if isinstance(subsystem, ConvexSubsystem) and np.shape(x) == (subsystem._data.shown,):
        whole = np.full(len(subsystem._data.q), math.nan)
        whole[: subsystem._data.shown] = real_array("warm_start", x)
        return whole[subsystem._data.public]
    return np.full(subsystem.public_size, math.nan)
