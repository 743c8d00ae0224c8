"""The one LightningModule, for every model that learns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningModule
from torch import Tensor

from rppg_dl.errors import RppgError
from rppg_dl.models import Learner
from rppg_dl.models.base import Batch
from rppg_dl.models.storage import HEADER_KEY, header

MONITOR = "val/loss"
STOPPED_KEY = "stopped_early"


class LearnerModule(LightningModule):
    """`config` is the run's, in plain values. Its `seed` and `optimizer` are used here, and all of it is stored."""

    def __init__(self, model: Learner, config: Mapping[str, Any], fold: str = "") -> None:
        super().__init__()
        self.model, self.config, self.stepped = model.train(), config, False
        self.prefix = f"{fold}/" if fold else ""
        """Keeps the curves of several folds apart in one log."""

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        # Dropout and augmentation depend on the step alone, so that a resumed run ends as an unbroken one does.
        entropy = (
            self.config["seed"],
            self.global_rank,
            self.global_step,
            batch_idx % self.trainer.accumulate_grad_batches,
        )
        seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
        torch.default_generator.manual_seed(seed)
        if self.device.type == "cuda":
            torch.cuda.manual_seed(seed)

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        loss = self.model.loss(self.model.augment(batch))
        self.log(f"{self.prefix}train/loss", loss, batch_size=batch_size(batch))
        self.stepped = True
        return loss

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        loss = self.model.loss(batch)
        self.log(MONITOR, loss, batch_size=batch_size(batch), sync_dist=True, logger=not self.prefix)
        if self.prefix:
            self.log(self.prefix + MONITOR, loss, batch_size=batch_size(batch), sync_dist=True)

    def configure_optimizers(self) -> Any:
        settings = self.config["optimizer"]
        optimizer = torch.optim.AdamW(self.parameters(), settings["lr"], weight_decay=settings["weight_decay"])
        if settings["schedule"] == "constant":
            return optimizer
        steps = int(self.trainer.estimated_stepping_batches)
        if steps < 1:
            raise RppgError("A one_cycle schedule needs an end. Give trainer.max_epochs or trainer.max_steps.")
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: one_cycle(step, steps, settings["warmup_share"])
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[HEADER_KEY] = header(self.model, self.config)
        checkpoint[STOPPED_KEY] = bool(self.trainer.should_stop)


def one_cycle(step: int, steps: int, warmup_share: float) -> float:
    """The share of the peak learning rate: a straight rise, then half a cosine.

    Unlike torch's OneCycleLR it stores no length, so a finished run can be resumed for more epochs.
    """
    warmup = max(round(warmup_share * steps), 1)
    if step < warmup:
        return (step + 1) / warmup
    return float(1 + np.cos(np.pi * min((step - warmup) / max(steps - warmup, 1), 1))) / 2


def batch_size(batch: Batch) -> int:
    return len(next(iter(batch.values())))
