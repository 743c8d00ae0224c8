# Two processes without a GPU, to try a distributed run.
defaults:
  - default

accelerator: cpu
devices: 2
