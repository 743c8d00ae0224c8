# Examples cut from the recordings of `data`.
_target_: rppg_dl.training.datamodule.RecordingsDataModule
batch_size: 20  # per process
num_workers: 0
