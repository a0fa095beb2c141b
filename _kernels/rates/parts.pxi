from common.hints cimport keep_scalar, prefetch
from common.team cimport MOST_PARTS, count_parts, edge, largest, team, total
from cython.parallel cimport prange
from libc.math cimport INFINITY, fabs, pow
from libc.stdint cimport int32_t, int64_t

import numpy as np
