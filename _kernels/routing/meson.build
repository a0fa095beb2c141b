kernels += {
  'detours': files('detours.pyx'),
  'equalise': files('equalise.pyx'),
  'path_sums': files('path_sums.pyx'),
  'path_trees': files('path_trees.pyx'),
  'swap_newton': files('swap_newton.pyx'),
  'swaps': files('swaps.pyx'),
}
subdir('capacity')
subdir('planning')
