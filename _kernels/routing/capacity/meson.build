# Kernels of the methods under capacities.
