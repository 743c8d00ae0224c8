# Freshly simulated traces, for region_net. No recording is trained on; `data` is only tested.
_target_: rppg_dl.training.simulated.SimulatedDataModule
batch_size: 32  # per process
regions: 16
batches_per_epoch: 1000
val_batches: 8
rendered_clips: 330
rendered_every: 3
root: data/synthetic
cache_dir: ${cache_dir}
num_workers: 0
