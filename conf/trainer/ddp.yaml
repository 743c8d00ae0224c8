# Every GPU of the machine, in mixed precision.
defaults:
  - default

accelerator: cuda
devices: auto
precision: 16-mixed
sync_batchnorm: true
