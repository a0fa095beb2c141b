"""The network flow problem, as users state it."""

import contextlib
import math
import time
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._core.checks import choice, distinct_names, real_array, vector
from .._core.driver import Callback, Driver, Outcome, Steps, TimeUp
from .._core.result import Result
from .._core.threads import kernel_threads
from .._core.types import Vector
from ..costs import Cost
from ..costs._base import Arcs, checked_cost
from ..steps import _as_rule, _Rule
from . import _sources
from ._auto import auto
from ._feasible import balance, recover
from ._judge import FlowJudge
from ._network import ROUNDING, Network
from ._potentials import potential_updates
from ._result import Cut, FlowResult, Labels

_MAX_ITER = {"auto": 300, "subgradient": 10_000}


class NetworkFlow:
    """Minimise Σ φⱼ(xⱼ) subject to A x + `supply` = 0 and `lower` ≤ x ≤ `upper`.

    A is the incidence matrix: -1 at an arc's tail and +1 at its head.

    Parameters
    ----------
    tail, head : sequence of int
        The nodes that each arc leaves and enters, counted from 0.
    supply : sequence of float, or mapping
        What enters the network at each node; a demand is negative. A mapping needs `node_names`, and
        may leave nodes out.
    cost : pricewise.costs.Cost
    lower, upper : float, sequence or mapping, optional
        Bounds on the flows, within the cost's own domain, which is the default.
    node_names, arc_names : sequence, optional
        Labels for mappings, messages and the result's tables.

    Examples
    --------
    >>> import pricewise as pw
    >>> problem = pw.NetworkFlow([0, 0, 1], [1, 2, 2], [3, 0, -3], pw.costs.Quadratic(1))
    >>> result = problem.solve()
    >>> result.x.round(6), result.prices.round(6)
    (array([1., 2., 1.]), array([2., 1., 0.]))
    """

    def __init__(
        self,
        tail: Any,
        head: Any,
        supply: Any,
        cost: Cost,
        *,
        lower: Any = None,
        upper: Any = None,
        node_names: Iterable[Hashable] | None = None,
        arc_names: Iterable[Hashable] | None = None,
    ) -> None:
        if node_names is not None and not isinstance(node_names, np.ndarray):
            node_names = list(node_names)
        nodes = _count_nodes(supply, node_names)
        names = distinct_names("node_names", node_names, nodes, "node")
        supplies = vector("supply", supply, nodes, "node", names, default=0.0)
        single = getattr(supply, "dtype", None) == np.float32
        self._rounding = float(np.finfo(np.float32).eps) if single else ROUNDING
        graph = _sources.checked_graph(tail, head, nodes)
        arcs = Arcs(graph.arcs, distinct_names("arc_names", arc_names, graph.arcs, "arc"))
        curves = checked_cost(cost)._curves(arcs)
        self._network = Network(graph, supplies, curves, *_sources.bounds(curves, arcs, lower, upper))
        self._network.check_costs()
        self._labels = Labels(graph.tail, graph.head, supplies, names, arcs.names)

    @classmethod
    def from_incidence(cls, incidence: Any, supply: Any, cost: Cost, **options: Any) -> Self:
        """From a nodes × arcs matrix, sparse or dense, with -1 at each arc's tail and +1 at its head.

        A column of zeros is a self-loop, placed at the first node. The `options` are the constructor's.
        """
        tail, head, nodes = _sources.incidence_ends(incidence)
        if not isinstance(supply, Mapping) and np.ndim(supply) == 1 and len(supply) != nodes:
            raise ValueError(
                f"supply must have an entry for each row of incidence ({nodes}), not {len(supply)}"
            )
        return cls(tail, head, supply, cost, **options)

    @classmethod
    def from_graph(
        cls,
        graph: Any,
        cost: Cost | None = None,
        *,
        demand: Any = "demand",
        capacity: Any = "capacity",
        weight: Any = "weight",
        lower: Any = None,
    ) -> Self:
        """From a NetworkX graph or multigraph, read as ``networkx.min_cost_flow`` reads it.

        Arcs are named as the graph's edges are, and come in their order. An undirected edge is one arc
        with a signed flow if the cost allows that on every edge; otherwise it is two opposite arcs, each
        with the full capacity, and the reversed ones follow all the others.

        Parameters
        ----------
        graph : networkx.Graph, DiGraph, MultiGraph or MultiDiGraph
        cost : pricewise.costs.Cost, optional
            Its parameters may name edge attributes. The default is linear in `weight`.
        demand : str, sequence or mapping
            The node attribute for what leaves the network there; negative at a source, 0 if missing.
        capacity, weight, lower : str, float, sequence or mapping
            The edge attributes for the upper bound (infinite if missing, or if `capacity` is None),
            the unit cost (0 if missing) and the lower bound (0 if missing).

        Examples
        --------
        >>> import networkx as nx, pricewise as pw
        >>> graph = nx.DiGraph([("a", "b", {"weight": 2, "capacity": 5})])
        >>> nx.set_node_attributes(graph, {"a": -4, "b": 4}, "demand")
        >>> pw.NetworkFlow.from_graph(graph).solve().flow_dict()
        {'a': {'b': 4.0}, 'b': {}}
        """
        problem = cls(**_sources.graph_arguments(graph, cost, demand, capacity, weight, lower))
        problem._labels = replace(problem._labels, keyed=graph.is_multigraph())
        return problem

    def __repr__(self) -> str:
        return f"<NetworkFlow: {self._network.graph.nodes:,} nodes, {self._network.graph.arcs:,} arcs>"

    def solve(
        self,
        method: str = "auto",
        *,
        tol: float = 1e-8,
        max_iter: int | None = None,
        time_limit: float | None = None,
        warm_start: Any = None,
        callback: Callback | None = None,
        verbose: bool = False,
        threads: int | None = None,
        client: None = None,
        step: float | _Rule | None = None,
    ) -> FlowResult:
        """Find the cheapest flow, with potentials that prove it.

        Parameters
        ----------
        method : {"auto", "subgradient"}
            An interior-point method, or the decentralised update of potentials.
        tol : float
            The gap that counts as optimal, relative to the sum of the arcs' absolute costs.
        max_iter : int, optional
            300 for ``auto`` and 10,000 for ``subgradient``.
        time_limit : float, optional
            In seconds. Recovering a feasible flow afterwards may add a quarter.
        warm_start : Result, array or mapping, optional
            An earlier result on the same graph, or potentials.
        callback : callable, optional
            Receives a `Progress` after each iteration, and may return True to stop.
        verbose : bool
            Print a table of progress.
        threads : int, optional
            For the kernels on large networks.
        client : None
            A network flow is solved in one process.
        step : float or rule from pricewise.steps, optional
            For ``subgradient`` only.

        Returns
        -------
        FlowResult
        """
        method = choice("method", method, _MAX_ITER)
        limit = _MAX_ITER[method] if max_iter is None else max_iter
        driver = Driver(tol=tol, max_iter=limit, time_limit=time_limit, callback=callback, verbose=verbose)
        if client is not None:
            raise ValueError("a NetworkFlow is solved in one process, so client must be None")
        if step is not None and method != "subgradient":
            raise ValueError('step applies only to method="subgradient"')
        rule = _as_rule(step)
        flow, potentials = self._warm(warm_start)

        network = self._network
        supply, imbalance = balance(network.graph, network.supply, self._rounding)
        curves = network.curves.threaded(kernel_threads(threads))
        judge = FlowJudge(replace(network, supply=supply, curves=curves), self._labels, driver.tol)
        judge.certificate = imbalance
        if method == "auto":
            steps = auto(judge, flow, potentials, driver.check_time)
        else:
            steps = potential_updates(judge, potentials, rule, driver.check_time)
        outcome = driver.run(_then_recover(steps, judge, hurried=time_limit is not None), judge)
        if judge.flow is not None:
            network.check_costs(judge.flow)
        return self._result(judge, method, outcome)

    def _warm(self, start: Any) -> tuple[Vector | None, Vector | None]:
        graph, labels = self._network.graph, self._labels
        if start is None:
            return None, None
        if not isinstance(start, Result):
            return None, vector("warm_start", start, graph.nodes, "node", labels.nodes, default=0.0)
        potentials = vector("warm_start's prices", start.prices, graph.nodes, "node", labels.nodes)
        flow = real_array("warm_start's x", math.nan if start.x is None else start.x)
        return flow if flow.shape == (graph.arcs,) and np.isfinite(flow).all() else None, potentials

    def _result(self, judge: FlowJudge, method: str, outcome: Outcome) -> FlowResult:
        network = self._network
        flow = network.clip(judge.latest_flow) if judge.flow is None else judge.flow
        surplus = network.graph.surplus(flow, network.supply)
        proved = judge.bound > -math.inf
        if judge.flow is None and not judge.certificate:
            outcome["message"] = outcome["message"].removesuffix(".") + " and no feasible flow."
        return FlowResult(
            method=method,
            x=flow + 0.0,
            prices=(judge.potentials if proved else np.nan_to_num(judge.current_prices())) + 0.0,
            objective=judge.objective,
            bound=math.inf if isinstance(judge.certificate, Cut) else judge.bound,
            gap=judge.gap,
            feasible=judge.flow is not None,
            violation=float(np.abs(surplus).max()),
            certificate=judge.certificate,
            surplus=surplus,
            _labels=self._labels,
            **outcome,
        )


def _count_nodes(supply: Any, names: Any) -> int:
    if isinstance(supply, Mapping) or (shape := real_array("supply", supply).shape) == ():
        if names is None:
            raise ValueError("supply must have an entry for each node, unless node_names is given")
        shape = (len(names),)
    if len(shape) != 1 or not shape[0]:
        raise ValueError(f"supply must have an entry for each of at least one node, not shape {shape}")
    return shape[0]


def _then_recover(steps: Steps, judge: FlowJudge, *, hurried: bool) -> Steps:
    """The `steps`; and when they end or are stopped short of a proof, a feasible flow from the last."""
    started, deadline = time.perf_counter(), math.inf

    def pause() -> None:
        if time.perf_counter() > deadline:
            raise TimeUp

    try:
        # The driver closes the steps before it writes the verdict.
        with contextlib.suppress(GeneratorExit):
            yield from steps
    except (TimeUp, KeyboardInterrupt) as error:
        stop: BaseException | None = error
    else:
        stop = None
    judge.await_exact = False
    if hurried or stop:
        deadline = time.perf_counter() + max(0.25 * (time.perf_counter() - started), 0.1)
    if not (judge.gap <= judge.tol or isinstance(judge.certificate, Cut)):
        with contextlib.suppress(TimeUp):
            if not judge.certificate:
                judge.offer_potentials(judge.latest_potentials, pause)
            recover(judge, judge.latest_flow, pause)
    if stop:
        raise stop
