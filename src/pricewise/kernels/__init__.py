"""The compiled kernels behind checked arguments, for people who write their own masters."""

from . import _decompose, _flow, _rates
from ._decompose import *  # noqa: F403
from ._flow import *  # noqa: F403
from ._rates import *  # noqa: F403

__all__ = []
__all__ += _rates.__all__
__all__ += _flow.__all__
__all__ += _decompose.__all__
