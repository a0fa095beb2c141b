# Kernels of the planning tools.
