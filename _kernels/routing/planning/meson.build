kernels += {
  'equal_cost': files('equal_cost.pyx'),
  'k_shortest': files('k_shortest.pyx'),
}
