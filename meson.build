project(
  'pricewise', 'c', 'cython',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

install_subdir(
  'src/pricewise',
  install_dir: py.get_install_dir(),
  exclude_directories: ['__pycache__'],
  install_tag: 'python-runtime',
)
subdir('_kernels')
