"""The checkpoints of one training run: what they say of it, and when it may go on from them."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning.callbacks import ModelCheckpoint

from rppg_dl.errors import RppgError
from rppg_dl.evaluation.contenders import PROVENANCE_KEY
from rppg_dl.files import atomic_path
from rppg_dl.models import Estimator
from rppg_dl.models.storage import load_checkpoint, read_checkpoint, save_weights
from rppg_dl.training.module import MONITOR, STOPPED_KEY

LOCAL_KEYS = ("output_dir", "cache_dir", "root", "logger", "models", "checkpoint", "dirpath", "save_dir")
RUN_KEYS = ("model", "seed", "init", "optimizer", "datamodule", PROVENANCE_KEY)
"""What must be the same for a run to go on from a checkpoint."""


def portable(config: Any) -> Any:
    """The config without the paths of this machine."""
    if isinstance(config, Mapping):
        return {key: portable(value) for key, value in config.items() if key not in LOCAL_KEYS}
    if isinstance(config, list):
        return [portable(value) for value in config]
    return Path(config).name if isinstance(config, str) and Path(config).expanduser().is_absolute() else config


class Checkpoints:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.best, self.last, self.weights = folder / "best.ckpt", folder / "last.ckpt", folder / "model.safetensors"

    def callbacks(self, validates: bool) -> list[ModelCheckpoint]:
        """The best is saved first, so that the last knows of it."""
        shared: dict[str, Any] = {"dirpath": self.folder, "enable_version_counter": False}
        best = [ModelCheckpoint(filename="best", monitor=MONITOR, **shared)] if validates else []
        return [*best, ModelCheckpoint(filename="last", **shared)]

    def check_resumable(self, config: Mapping[str, Any]) -> None:
        stored = read_checkpoint(self.last)[0]["config"]
        for key in RUN_KEYS:
            if stored.get(key) != config.get(key):
                what = "other training recordings" if key == PROVENANCE_KEY else f"another {key}"
                raise RppgError(
                    f"{self.folder} holds a run with {what}. Choose another output_dir, or replace it with resume=false."
                )

    def stopped_early(self) -> bool:
        return torch.load(self.last, map_location="cpu", weights_only=True)[STOPPED_KEY]

    def clear(self) -> None:
        for path in (self.last, self.best, self.weights):
            path.unlink(missing_ok=True)

    def conclude(self, keep: str, validated: bool, config: Mapping[str, Any]) -> Estimator:
        """Stores the chosen weights without the optimiser."""
        if not validated or not self.best.exists():
            with atomic_path(self.best) as temporary:
                shutil.copyfile(self.last, temporary)
        model = load_checkpoint(self.best if keep == "best" else self.last)
        save_weights(self.weights, model, config)
        return model
