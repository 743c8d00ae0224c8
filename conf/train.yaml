# See docs/training.md.
defaults:
  - common
  - _self_
  - model: evm_cnn
  - data: synthetic
  - data@test_data: null
  - protocol: holdout
  - datamodule: recordings
  - trainer: default
  - logger: csv
  - experiment: null

output_dir: outputs/train/${now:%Y-%m-%d_%H-%M-%S}
models: [green, chrom, pos]  # scored beside the trained model and the constant
seed: 0
init: null  # pretrained, or a checkpoint's path
resume: true  # go on from output_dir's last.ckpt; false replaces it
keep: best  # which weights are tested and stored: best or last

optimizer:  # AdamW
  lr: 0.003
  weight_decay: 0.01
  schedule: one_cycle  # or constant
  warmup_share: 0.15

early_stopping:  # null for none
  patience: 15  # validations without a better loss

callbacks: {}  # NAME: {_target_: ...}
