"""The validation gate for matrices. SciPy's own C code trusts indices, so they are checked first."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._kernels import intake
from .checks import real_array
from .types import Vector


class Rows(NamedTuple):
    """A canonical CSR matrix with int32 indices and no stored zeros, far cheaper to make than SciPy's."""

    indptr: Any
    indices: Any
    data: Vector
    shape: tuple[int, int]

    def csr(self) -> Any:
        """A SciPy array on the same memory."""
        return sp.csr_array((self.data, self.indices, self.indptr), shape=self.shape)


def finite_rows(name: str, matrix: Any) -> Rows:
    """A new matrix with finite entries, from any sparse or dense one."""
    if type(matrix) in (sp.csr_array, sp.csr_matrix) and len(shape := matrix.shape) == 2:
        parts = intake.sparse_rows(matrix.indptr, matrix.indices, matrix.data, *shape)
    else:
        parts = intake.dense_rows(matrix)
    if parts is None and not sp.issparse(matrix):
        parts = intake.dense_rows(real_array(name, matrix))
    if parts is None:
        matrix = finite_csr(name, matrix)
        parts = intake.sparse_rows(matrix.indptr, matrix.indices, matrix.data, *matrix.shape)
    return Rows._make(parts)


@lru_cache(256)
def zeros(rows: int, columns: int) -> Rows:
    """A matrix without entries."""
    return Rows(np.zeros(rows + 1, np.int32), np.zeros(0, np.int32), np.zeros(0), (rows, columns))


def diagonal(parts: list[Rows]) -> Rows:
    """The block-diagonal matrix of the parts."""
    return Rows._make(intake.joined(parts, True))


def stack(parts: list[Rows]) -> Rows:
    """Matrices of one width, each below the last."""
    return Rows._make(intake.joined(parts, False))


def compressed(name: str, matrix: Any) -> Any:
    """A CSR or CSC array with sound indices and real entries, from any sparse or dense matrix.

    It may share the caller's arrays, and hold duplicate or unsorted entries: never write to it.
    """
    if not sp.issparse(matrix):
        dense = real_array(name, matrix)
        if dense.ndim != 2:
            raise ValueError(f"{name} must be a matrix, not shape {dense.shape}")
        return sp.csr_array(dense)
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be a matrix, not shape {matrix.shape}")
    if matrix.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {matrix.dtype}")
    rows, columns = matrix.shape
    if matrix.format in ("csr", "csc"):
        _check_compressed(name, matrix, *((rows, columns) if matrix.format == "csr" else (columns, rows)))
        return matrix
    if matrix.format == "bsr":
        _check_compressed(name, matrix, rows // matrix.blocksize[0], columns // matrix.blocksize[1])
    elif matrix.format == "coo":
        if not matrix.row.shape == matrix.col.shape == matrix.data.shape:
            raise ValueError(f"{name} is corrupt: its rows, columns and entries differ in number")
        _check_indices(name, matrix.row, rows)
        _check_indices(name, matrix.col, columns)
    elif matrix.format == "lil" and list(map(len, matrix.rows)) != list(map(len, matrix.data)):
        raise ValueError(f"{name} is corrupt: its indices and entries differ in number")
    return compressed(name, matrix.tocsr())


def finite_csr(name: str, matrix: Any) -> Any:
    """A new canonical float64 CSR array with finite entries, from any sparse or dense matrix."""
    result = sp.csr_array(compressed(name, matrix), dtype=np.float64, copy=True)
    result.sum_duplicates()
    bad = ~np.isfinite(result.data)
    if bad.any():
        entry = int(np.argmax(bad))
        row = int(np.searchsorted(result.indptr, entry, side="right")) - 1
        raise ValueError(
            f"{name} must be finite, but is {result.data[entry]} at ({row}, {result.indices[entry]})"
        )
    return result


def _check_compressed(name: str, matrix: Any, major: int, minor: int) -> None:
    starts, indices = matrix.indptr, matrix.indices
    if starts.dtype.kind != "i" or starts.shape != (major + 1,) or starts[0] != 0:
        raise ValueError(f"{name} is corrupt: indptr must be {major + 1} integers that start at 0")
    if np.count_nonzero(starts[1:] < starts[:-1]):
        raise ValueError(f"{name} is corrupt: indptr decreases")
    if indices.ndim != 1 or not starts[-1] <= len(indices) == len(matrix.data):
        raise ValueError(f"{name} is corrupt: indptr, indices and data disagree on the number of entries")
    _check_indices(name, indices[: starts[-1]], minor)


def _check_indices(name: str, indices: Any, count: int) -> None:
    if indices.dtype.kind != "i":
        raise ValueError(f"{name} is corrupt: its indices are {indices.dtype}, not signed integers")
    # Read as unsigned, a negative index is huge, so one pass finds both faults.
    if indices.size and indices.view(indices.dtype.str.replace("i", "u")).max() >= count:
        index = indices[np.argmax((indices < 0) | (indices >= count))]
        raise ValueError(f"{name} is corrupt: index {index} is outside 0 to {count - 1}")
