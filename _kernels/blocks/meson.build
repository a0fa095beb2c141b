kernels += {
  'active_set': files('active_set.pyx'),
  'equilibration': files('equilibration.pyx'),
  'intake': files('intake.pyx'),
  'nets': files('nets.pyx'),
  'optimality': files('optimality.pyx'),
}
