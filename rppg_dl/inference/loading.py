"""Builds a pipeline from the user's choice of model. This is where torch is first imported."""

from pathlib import Path
from typing import Any

from rppg_dl.face.tracking import TrackingSettings
from rppg_dl.inference.pipeline import Pipeline


def load_pipeline(
    model: str | None = None,
    checkpoint: str | Path | None = None,
    *,
    face: int | None = None,
    device: str | None = None,
    **options: Any,
) -> Pipeline:
    """`options` go to the model's constructor."""
    tracking = TrackingSettings(face=face)

    from rppg_dl.devices import choose_device
    from rppg_dl.face.networks import TorchBackend
    from rppg_dl.models.storage import load_model

    chosen = choose_device(device)
    return Pipeline(load_model(model, checkpoint, **options).to(chosen), TorchBackend(chosen), tracking)
