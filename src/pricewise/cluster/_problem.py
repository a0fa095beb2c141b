"""Rate control with routes that no one process holds."""

from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._core.checks import label
from .._core.driver import Callback, Driver
from ..rates import RateControl, RateResult
from ..rates._instance import Instance
from ..rates._methods import Method
from ..rates._solve import checked_start, solve
from ._actor import pack
from ._rates import ShardedFlows
from ._workers import Workers


class ShardedRateControl:
    """A `RateControl` problem whose flows are built or loaded on a cluster's workers, shard by shard.

    Parameters
    ----------
    build : callable
        ``build(shard)`` runs on a worker, and returns a `RateControl` with that shard's flows and all
        the links, at their whole capacities. It runs in each solve, and again if its worker is lost, so
        it must give the same problem each time.
    shards : iterable
        What `build` is called with, such as file names or seeds. A result lists the flows in this order.

    Examples
    --------
    >>> import pricewise as pw
    >>> from pricewise.cluster import ShardedRateControl
    >>> def build(paths):
    ...     return pw.RateControl.from_paths(paths, {"up": 3, "down": 3})
    >>> ShardedRateControl(build, [[["up", "down"]], [["up"], ["down"]]])
    <ShardedRateControl: 2 shards>
    """

    def __init__(self, build: Callable[[Any], RateControl], shards: Iterable[Any]) -> None:
        if not callable(build):
            raise TypeError(f"build must be callable, not {type(build).__name__}")
        if isinstance(shards, str | bytes) or not isinstance(shards, Iterable):
            raise TypeError(f"shards must list an argument of build for each shard, not be {shards!r:.60}")
        self._build, self._shards = build, list(shards)
        if not self._shards:
            raise ValueError("shards is empty")

    def __repr__(self) -> str:
        return f"<ShardedRateControl: {len(self._shards):,} shard{'s' * (len(self._shards) != 1)}>"

    def solve(
        self,
        method: str = "auto",
        *,
        client: Any,
        tol: float = 1e-8,
        max_iter: int | None = None,
        time_limit: float | None = None,
        warm_start: Any = None,
        callback: Callback | None = None,
        verbose: bool = False,
        threads: int | None = None,
        step: Any = None,
    ) -> RateResult:
        """Build the shards on the workers of `client`, and solve as `RateControl.solve` does.

        Parameters
        ----------
        method : {"auto", "newton", "subgradient"}
        client : distributed.Client
        threads : int, optional
            For each worker; by default, as many as Dask gave it.
        tol, max_iter, time_limit, warm_start, callback, verbose, step
            As for `RateControl.solve`. Building counts towards `time_limit`, but is never cut short.

        Raises
        ------
        ValueError
            If the shards differ in their links. An exception from `build` is raised as it is.
        ConnectionError
            If all the workers, or the scheduler, are lost.
        """
        chosen = Method(method, step, remote=True)
        limit = chosen.iteration_limit if max_iter is None else max_iter
        driver = Driver(tol=tol, max_iter=limit, time_limit=time_limit, callback=callback, verbose=verbose)
        with closing(Workers(client)) as workers:
            flows = ShardedFlows(workers, len(self._shards), self._recipe, threads, driver.check_time)
            instance = _links_of(flows)
            return solve(instance, flows, driver, chosen, checked_start(instance, warm_start))

    def _recipe(self, shard: int) -> bytes:
        try:
            return pack(partial(_built, self._build, self._shards[shard], shard))
        except Exception as error:
            raise TypeError(f"build and shard {shard} cannot be sent to a worker: {error}") from error


def _built(build: Callable[[Any], RateControl], argument: Any, shard: int) -> Instance:
    try:
        problem = build(argument)
    except Exception as error:
        error.add_note(f"While building shard {shard}, from {argument!r:.200}.")
        raise
    if not isinstance(problem, RateControl):
        raise TypeError(
            f"build must return a RateControl, but gave {type(problem).__name__} for shard {shard}"
        )
    return problem._instance


def _links_of(flows: ShardedFlows) -> Instance:
    """Build the shards. Returns the links that they must agree on, and the flows' names but no flows."""
    descriptions, capacities, link_names, flow_names = zip(*flows.ask("outline"), strict=True)
    flows.expected = dict(enumerate(descriptions))
    capacity, names = capacities[0], link_names[0]
    for shard, own in enumerate(capacities):
        if len(own) != len(capacity):
            fault = f"has {len(own)} links and shard 0 has {len(capacity)}"
        elif link_names[shard] != names:
            fault = "names or orders them differently from shard 0"
        elif (own != capacity).any():
            k = int(np.argmax(own != capacity))
            fault = f"gives {label('link', k, names)} a capacity of {own[k]} and shard 0 gives {capacity[k]}"
        else:
            continue
        raise ValueError(f"all shards must have the same links, but shard {shard} {fault}")
    instance = RateControl(sp.csr_array((len(capacity), 0)), capacity, link_names=names)._instance
    named = [own for own, description in zip(flow_names, descriptions, strict=True) if description.flows]
    return instance._replace(flow_names=tuple(chain(*named)) if named and all(named) else None)
