kernels += {
  'arc_costs': files('arc_costs.pyx'),
  'flow_graph': files('flow_graph.pyx'),
  'flow_paths': files('flow_paths.pyx'),
  'flow_interior': files('flow_interior.pyx'),
  'laplacian': files('laplacian.pyx'),
  'roots': files('roots.pyx'),
}
