"""Products with a hypergraph's matrix E, whose row k has a 1 in column ``nets[k]``."""

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import positions, real_array, vector, whole_number
from .._core.threads import kernel_threads
from .._core.types import Indices, Vector
from .._kernels import nets as _nets

__all__ = ["net_average", "net_project", "net_scatter", "net_sum"]


def net_scatter(nets: ArrayLike, z: ArrayLike, *, threads: int | None = None) -> Vector:
    """E z: each public variable takes the value of its net.

    Parameters
    ----------
    nets : sequence of int
        The net of each public variable.
    z : array_like
        A value for each net.
    threads : int, optional

    Examples
    --------
    >>> import pricewise as pw
    >>> pw.kernels.net_scatter([0, 1, 0], [5.0, 7.0])
    array([5., 7., 5.])
    """
    values = real_array("z", z)
    values = vector("z", values, values.size, "net")
    net = positions("nets", nets, len(values), "net")
    out = np.empty(len(net))
    _nets.scatter(net, values, out, kernel_threads(threads))
    return out


def net_sum(nets: ArrayLike, g: ArrayLike, count: int | None = None) -> Vector:
    """Eᵀg: the sum of `g` over each of `count` nets, by default as many as `nets` mentions.

    Examples
    --------
    >>> import pricewise as pw
    >>> pw.kernels.net_sum([0, 1, 0], [1.0, 2.0, 4.0])
    array([5., 2.])
    """
    net, degree, values = _checked(nets, "g", g, count)
    out = np.empty(len(degree))
    _nets.total(net, values, out)
    return out


def net_average(nets: ArrayLike, y: ArrayLike, count: int | None = None) -> Vector:
    """(EᵀE)⁻¹Eᵀy: the mean of `y` over each of `count` nets, and 0 for a net with nothing on it.

    Examples
    --------
    >>> import pricewise as pw
    >>> pw.kernels.net_average([0, 1, 0], [1.0, 2.0, 4.0])
    array([2.5, 2. ])
    """
    net, degree, values = _checked(nets, "y", y, count)
    out = np.empty(len(degree))
    _nets.average(net, degree, values, out)
    return out


def net_project(nets: ArrayLike, prices: ArrayLike, *, threads: int | None = None) -> Vector:
    """The nearest ν to `prices` with Eᵀν = 0: each price less the mean on its net.

    Examples
    --------
    >>> import pricewise as pw
    >>> pw.kernels.net_project([0, 1, 0], [1.0, 2.0, 4.0])
    array([-1.5,  0. ,  1.5])
    """
    net, degree, values = _checked(nets, "prices", prices, None)
    out = np.empty(len(net))
    _nets.project(net, degree, values, np.empty(len(degree)), out, kernel_threads(threads))
    return out


def _checked(
    nets: ArrayLike, name: str, values: ArrayLike, count: int | None
) -> tuple[Indices, Indices, Vector]:
    net = positions("nets", nets, 2**31 if count is None else whole_number("count", count, least=0), "net")
    degree = np.bincount(net, minlength=count or 0).astype(np.int64)
    return net, degree, vector(name, values, len(net), "public variable")
