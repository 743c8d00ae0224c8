"""One image file per frame."""

import warnings
from collections.abc import Iterator
from pathlib import Path

from numpy.typing import ArrayLike

from rppg_dl.errors import RppgError
from rppg_dl.files import digest, natural_key
from rppg_dl.video.base import Frame, Pixels, Video, Warn, advancing, frame_times
from rppg_dl.video.fingerprint import content_digest
from rppg_dl.video.pyav import read_pyav

IMAGE_SUFFIXES = {".bmp", ".jpeg", ".jpg", ".png", ".ppm", ".tif", ".tiff", ".webp"}


def list_images(folder: Path) -> list[Path]:
    """The folder's images in numerical order, without hidden files."""
    images = (p for p in folder.iterdir() if p.suffix.lower() in IMAGE_SUFFIXES and not p.name.startswith("."))
    return sorted(images, key=natural_key)


class ImageFolder(Video):
    """Numbered images, with a frame rate or a time in seconds for each."""

    def __init__(self, folder: Path, *, fps: float | None = None, times: ArrayLike | None = None) -> None:
        self.name = str(folder)
        self.paths = list_images(folder)
        if not self.paths:
            raise RppgError(f"{folder} holds no images. Give a video file, or a folder of numbered frames.")
        self.times = frame_times(len(self.paths), fps, times, self.name)

    def frames(self, warn: Warn = warnings.warn) -> Iterator[Frame]:
        unreadable: list[RppgError] = []
        for index in advancing(self.times):
            try:
                pixels = _read_image(self.paths[index])
            except RppgError as error:
                unreadable.append(error)
            else:
                yield Frame(float(self.times[index]), pixels)
        if len(unreadable) == len(self.paths):
            raise unreadable[0]
        if unreadable:
            warn(f"{len(unreadable)} image(s) were left out. The first: {unreadable[0]}")

    def fingerprint(self) -> str:
        return digest(content_digest(self.paths), self.times.tobytes())

    def duration(self) -> float:
        return float(self.times[-1])


def _read_image(path: Path) -> Pixels:
    # FFmpeg, because torchvision's decoders are deprecated, and the exported runtime has no torch.
    return next(read_pyav(path, warn=lambda _: None)).pixels
