"""Frames that are already in memory, or memory-mapped."""

import hashlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rppg_dl.errors import RppgError
from rppg_dl.video.base import Frame, Pixels, Video, Warn, advancing, frame_times
from rppg_dl.video.limits import check_size


def as_pixels(image: Any) -> Pixels:
    """(height, width, 3) bytes from an RGB or grey image of integers in 0-255 or floats in 0-1."""
    array = np.asarray(image)
    if array.ndim == 2:
        array = array[..., None]
    if array.ndim != 3 or array.shape[2] not in (1, 3):
        raise RppgError(f"A frame must have the shape (height, width, 3), not {array.shape}.")
    check_size("A frame", *array.shape[1::-1])
    if array.dtype != np.uint8:
        levels = array * 255.0 if array.dtype.kind == "f" else array
        if not (levels.min() > -128 and levels.max() < 384):
            raise RppgError("A frame must hold integers in 0-255 or floats in 0-1. Rescale it.")
        array = np.clip(np.rint(levels), 0, 255).astype(np.uint8)
    return array if array.shape[2] == 3 else array.repeat(3, axis=2)


class ArrayVideo(Video):
    """(time, height, width, 3) RGB frames, with a frame rate or a time in seconds for each."""

    def __init__(
        self, array: Any, *, fps: float | None = None, times: ArrayLike | None = None, name: str = "The array"
    ) -> None:
        if len(array) == 0:
            raise RppgError(f"{name} holds no frames.")
        self.array, self.name = array, name
        self.times = frame_times(len(array), fps, times, name)

    def frames(self, warn: Warn = warnings.warn) -> Iterator[Frame]:
        for index in advancing(self.times):
            yield Frame(float(self.times[index]), as_pixels(self.array[index]))

    def fingerprint(self) -> str:
        content = hashlib.sha256(self.times.tobytes())
        for frame in self.frames():
            content.update(repr(frame.pixels.shape).encode() + frame.pixels.tobytes())
        return content.hexdigest()[:24]

    def duration(self) -> float:
        return float(self.times[-1])
