kernels += {
  'active_set': files('active_set.pyx'),
  'cliques': files('cliques.pyx'),
  'components': files('components.pyx'),
  'equilibration': files('equilibration.pyx'),
  'intake': files('intake.pyx'),
  'nets': files('nets.pyx'),
  'optimality': files('optimality.pyx'),
  'ordering': files('ordering.pyx'),
  'records': files('records.pyx'),
  'start': files('start.pyx'),
}

# The interior-point passes, also for wider vectors. The processor picks a build at run time (see shard.pyx).
builds = {'shard': []}
if host_machine.cpu_family() == 'x86_64' and cc.get_argument_syntax() == 'gcc'
  builds += {'shard_avx2': ['-mavx2', '-mfma'], 'shard_avx512': ['-mavx512f', '-mavx512dq', '-mfma']}
endif
# Their vectors are explicit. The compiler's own would only lengthen the many short loops.
tuning = cc.get_supported_arguments('-fno-tree-vectorize', '-fno-tree-loop-distribute-patterns', '-ffp-contract=fast')
foreach name, flags : builds
  py.extension_module(
    name, 'shard.pyx',
    c_args: c_args + tuning + flags,
    cython_args: cython_args + ['--module-name', 'pricewise._kernels.' + name],
    dependencies: [openmp, cc.find_library('m', required: false)],
    include_directories: '..',
    subdir: 'pricewise/_kernels',
    install: true,
  )
endforeach
