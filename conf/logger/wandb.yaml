_target_: pytorch_lightning.loggers.WandbLogger
save_dir: ${output_dir}
project: rppg-dl
name: null
entity: null
offline: false
