kernels += {
  'crossover': files('crossover.pyx'),
  'sifting': files('sifting.pyx'),
  'splits': files('splits.pyx'),
}
