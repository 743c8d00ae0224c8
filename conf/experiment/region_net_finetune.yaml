# @package _global_
# Adapts the shipped model to `data`, and scores the result beside the original.
defaults:
  - override /model: region_net

init: pretrained
models: [region_net, pos]
optimizer:
  lr: 0.0002
trainer:
  max_epochs: 10
  gradient_clip_val: 1.0
early_stopping:
  patience: 4
