"""The compiled kernels. They trust their arguments: only validated arrays may reach them."""

import importlib
import os

# By default GCC's OpenMP threads spin for many milliseconds as they wait for each other. On a busy machine
# that keeps the awaited thread off its core, and a solve takes tens of times longer. The runtime reads its
# settings once, as it loads, so a shorter spin is set for that moment unless the user has chosen.
if not {"GOMP_SPINCOUNT", "OMP_WAIT_POLICY"} & os.environ.keys():
    os.environ["GOMP_SPINCOUNT"] = "4000"
    try:
        importlib.import_module(f"{__name__}.build_info")
    finally:
        del os.environ["GOMP_SPINCOUNT"]
