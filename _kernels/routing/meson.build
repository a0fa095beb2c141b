kernels += {
  'path_sums': files('path_sums.pyx'),
  'path_trees': files('path_trees.pyx'),
}
subdir('capacity')
subdir('planning')
