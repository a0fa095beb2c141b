# Reading users' arrays at a tenth of the cost of typed memoryviews. What is not plainly valid is declined.

from cpython.buffer cimport PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from libc.float cimport DBL_MAX
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t


# Good while the array lives. `kind` is b"f" for doubles, b"i" for integers, and 0 for what is declined.
cdef struct View:
    char kind, itemsize
    char* at
    Py_ssize_t size, step, width, across

cdef struct Matrix:
    Py_ssize_t rows, width, entries  # `entries` may count zeros; it is -1 for what is declined
    bint dense
    View values, starts, columns

cdef struct Csr:
    int32_t* starts
    int32_t* columns
    double* values


cdef inline View view(array, ndarray, int ndim) except *:
    """An aligned array of exactly the type `ndarray`, in this machine's byte order."""
    cdef View out = View(0, 0, NULL, 0, 0, 0, 0)
    cdef Py_buffer buffer
    if type(array) is not ndarray or array.dtype.num >= 14:  # numbers beyond are complex, objects or dates
        return out
    PyObject_GetBuffer(array, &buffer, PyBUF_RECORDS_RO)
    if buffer.ndim == ndim and buffer.format[1] == 0:
        out.itemsize, out.at = buffer.itemsize, <char*>buffer.buf
        out.size, out.step = buffer.shape[0], buffer.strides[0]
        out.width, out.across = buffer.shape[ndim - 1], buffer.strides[ndim - 1]
        if not (<Py_ssize_t>out.at | out.step | out.across) % buffer.itemsize:
            out.kind = b"f" if buffer.format[0] == b"d" else b"i" if buffer.format[0] in b"ilq" else b"\0"
    PyBuffer_Release(&buffer)
    return out


cdef inline int64_t integer(const View* array, Py_ssize_t k) noexcept nogil:
    cdef char* at = array.at + k * array.step
    return (<int32_t*>at)[0] if array.itemsize == 4 else (<int64_t*>at)[0]


cdef inline double real(const View* array, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    cdef char* at = array.at + i * array.step + j * array.across
    if array.kind == b"f":
        return (<double*>at)[0]
    return (<int32_t*>at)[0] if array.itemsize == 4 else (<int64_t*>at)[0]


cdef inline void* memory(array) except? NULL:
    """Where a contiguous array of our own begins."""
    cdef Py_buffer buffer
    PyObject_GetBuffer(array, &buffer, 0)
    cdef void* at = buffer.buf
    PyBuffer_Release(&buffer)
    return at


cdef inline Matrix dense_matrix(array, ndarray) except *:
    cdef View values = view(array, ndarray, 2)
    cdef Matrix out = Matrix(values.size, values.width, -(not values.kind), True, values, values, values)
    cdef Py_ssize_t i, j
    for i in range(values.size if values.kind else 0):
        for j in range(values.width):
            out.entries += real(&values, i, j) != 0
    return out


cdef inline Matrix sparse_matrix(indptr, indices, data, Py_ssize_t rows, Py_ssize_t width, ndarray) except *:
    cdef Matrix out = Matrix(
        rows, width, -1, False, view(data, ndarray, 1), view(indptr, ndarray, 1), view(indices, ndarray, 1)
    )
    if out.values.kind and out.starts.kind == out.columns.kind == b"i" and out.starts.size == rows + 1 > 0:
        if out.columns.size == out.values.size and integer(&out.starts, 0) == 0:
            out.entries = out.values.size
    return out


cdef inline bint copy_matrix(Matrix matrix, Csr out) noexcept nogil:
    """Append rows from out.starts[0] on, without zeros. False unless they are finite, with rising columns."""
    cdef Py_ssize_t i, k, start = 0, end, kept = out.starts[0], room = kept + matrix.entries
    cdef int64_t column, previous
    cdef double value
    for i in range(matrix.rows):
        if matrix.dense:
            for k in range(matrix.width):
                value = real(&matrix.values, i, k)
                if value != 0:
                    if kept == room or not fabs(value) <= DBL_MAX:
                        return False
                    out.columns[kept], out.values[kept], kept = k, value, kept + 1
        else:
            end, previous = integer(&matrix.starts, i + 1), -1
            if not start <= end <= matrix.entries:
                return False
            for k in range(start, end):
                column, value = integer(&matrix.columns, k), real(&matrix.values, k, 0)
                if not (previous < column < matrix.width and fabs(value) <= DBL_MAX):
                    return False
                out.columns[kept], out.values[kept], previous = column, value, column
                kept += value != 0
            start = end
        out.starts[i + 1] = kept
    return True


cdef inline void append_rows(Csr out, Csr given, Py_ssize_t rows, int32_t shift) noexcept nogil:
    """Copy rows of our own from out.starts[0] on, `shift` columns to the right."""
    cdef int32_t first = out.starts[0]
    cdef Py_ssize_t k
    for k in range(1, rows + 1):
        out.starts[k] = given.starts[k] + first
    for k in range(given.starts[rows]):
        out.columns[first + k] = given.columns[k] + shift
    for k in range(given.starts[rows]):
        out.values[first + k] = given.values[k]
