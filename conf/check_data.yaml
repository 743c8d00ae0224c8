# See docs/evaluation.md.
defaults:
  - common
  - _self_
  - data: synthetic
  - data@test_data: null
  - trainer: default

output_dir: outputs/check-data/${now:%Y-%m-%d_%H-%M-%S}
faces: true  # false reads only each video's first frame, and cannot find faceless or truncated ones
models: [evm_cnn, pos]  # whose traces the same pass leaves in the cache
