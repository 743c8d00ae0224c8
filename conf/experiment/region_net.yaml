# @package _global_
# Trains the shipped model from simulation alone. See docs/model-card.md.
defaults:
  - override /model: region_net
  - override /datamodule: simulated

keep: last
early_stopping: null
optimizer:
  lr: 0.005
  weight_decay: 0.02
  warmup_share: 0.05
trainer:
  max_epochs: 14
  precision: bf16-mixed  # 32-true is faster on a CPU without bfloat16 instructions
  gradient_clip_val: 1.0
  deterministic: false
callbacks:
  calibrate:
    _target_: rppg_dl.training.calibration.Calibrate
    batches: 24
