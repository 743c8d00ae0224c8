"""Lightning modules and datamodules, and the run that joins them."""

from rppg_dl.training.run import train

__all__ = ["train"]
