kernels += {
  'cholesky': files('cholesky.pyx'),
  'crossover': files('crossover.pyx'),
  'sifting': files('sifting.pyx'),
  'splits': files('splits.pyx'),
}
