kernels += {
  'filling': files('filling.pyx'),
  'responses': files('responses.pyx'),
  'routes': files('routes.pyx'),
}
