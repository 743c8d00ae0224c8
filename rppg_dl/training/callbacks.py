"""What watches a training run."""

import sys
import time
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.plugins.io import TorchCheckpointIO

from rppg_dl.files import atomic_path
from rppg_dl.progress import progress_bar
from rppg_dl.training.module import MONITOR, batch_size

LINE_EVERY_S = 15.0


class AtomicCheckpoints(TorchCheckpointIO):
    """A run that is killed while saving keeps its previous checkpoint."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with atomic_path(Path(path)) as temporary:
            torch.save(checkpoint, temporary)

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        checkpoint = super().load_checkpoint(path, *args, **kwargs)
        # Lightning forgets its best score when the folder has moved, and would replace best.ckpt with a worse one.
        folder = str(Path(path).resolve().parent)
        for state in checkpoint["callbacks"].values():
            if (old := state.get("dirpath")) and old != folder:
                state |= {k: v.replace(old, folder, 1) for k, v in state.items() if isinstance(v, str)}
                state["best_k_models"] = {k.replace(old, folder, 1): v for k, v in state["best_k_models"].items()}
        return checkpoint


class Throughput(Callback):
    """Logs samples a second, and the share of the time that passes between steps, when the next batch is fetched.

    Validation and saving are left out. The share is an upper bound, since it includes Lightning's own loop.
    """

    def __init__(self) -> None:
        self.samples, self.working_s, self.waiting_s = 0, 0.0, 0.0
        self._mark = time.perf_counter()

    def _lap(self) -> float:
        previous, self._mark = self._mark, time.perf_counter()
        return self._mark - previous

    @property
    def figures(self) -> dict[str, float]:
        total = self.working_s + self.waiting_s
        return {"train/samples_per_s": self.samples / total, "train/data_wait_share": self.waiting_s / total}

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        self._lap()

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._lap()

    def on_train_batch_start(self, trainer: Trainer, module: LightningModule, batch: Any, index: int) -> None:
        self.waiting_s += self._lap()

    def on_train_batch_end(self, trainer: Trainer, module: LightningModule, _: Any, batch: Any, index: int) -> None:
        self.working_s += self._lap()
        self.samples += batch_size(batch) * trainer.world_size
        if trainer.global_step % trainer.log_every_n_steps == 0:  # type: ignore[attr-defined]
            module.log_dict(self.figures, batch_size=1)

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self.samples and trainer.is_global_zero:
            speed, share = self.figures.values()
            print(
                f"Trained to step {trainer.global_step}: {speed:.0f} samples/s, {share:.0%} of it waiting for data.",
                file=sys.stderr,
            )


class Progress(Callback):
    """One bar for the whole run on a terminal; elsewhere, as in a cluster's log, a line now and then."""

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.steps, self.said = trainer.estimated_stepping_batches, time.monotonic()
        self.bar = progress_bar()
        self.task = self.bar.add_task("Training", total=self.steps if self.steps > 0 else None)
        if trainer.is_global_zero:
            self.bar.start()

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self.bar.update(self.task, completed=trainer.global_step)

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        loss = f"validation loss {float(trainer.callback_metrics[MONITOR]):.4g}"
        self.bar.update(self.task, description=f"Training, {loss}")
        if trainer.is_global_zero and self.bar.disable and time.monotonic() - self.said > LINE_EVERY_S:
            self.said = time.monotonic()
            print(f"Step {trainer.global_step} of {self.steps}: {loss}", file=sys.stderr, flush=True)

    def on_train_end(self, *_: Any) -> None:
        self.bar.stop()

    def on_exception(self, *_: Any) -> None:
        if hasattr(self, "bar"):
            self.bar.stop()
