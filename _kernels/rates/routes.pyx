"""The routing matrix in its two layouts, and the Newton step on the link prices."""

cimport cython
from libc.math cimport fabsf, sqrt
from libc.stdint cimport uint16_t

include "parts.pxi"
include "rows.pxi"
include "rows_editing.pxi"
include "lanes.pxi"
include "partners.pxi"
include "price_step.pxi"
include "relaxation.pxi"
