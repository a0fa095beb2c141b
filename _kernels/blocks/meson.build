kernels += {
  'active_set': files('active_set.pyx'),
  'nets': files('nets.pyx'),
  'optimality': files('optimality.pyx'),
}
