kernels += {
  'active_set': files('active_set.pyx'),
  'components': files('components.pyx'),
  'equilibration': files('equilibration.pyx'),
  'intake': files('intake.pyx'),
  'nets': files('nets.pyx'),
  'optimality': files('optimality.pyx'),
  'ordering': files('ordering.pyx'),
  'shard': files('shard.pyx'),
  'start': files('start.pyx'),
}
