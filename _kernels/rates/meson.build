foreach name : [
  'clearing', 'ellpack', 'filling', 'partners', 'price_step', 'relaxation', 'responses', 'row_editing', 'rows',
  'slicing',
]
  kernels += {name: files(name + '.pyx')}
endforeach
