"""Problems whose data live on the workers of a Dask cluster. It needs the ``cluster`` extra."""

from ._problem import ShardedRateControl

__all__ = ["ShardedRateControl"]
