"""Videos whose clock comes from the data set rather than from the container."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rppg_dl.errors import RppgError
from rppg_dl.video import ImageFolder, Retimed, VideoFile
from rppg_dl.video.folder import list_images
from rppg_dl.video.pyav import main_stream, open_container, stated_duration


class RetimedFile(Retimed):
    """A video file with its true frame rate or stamps. Its duration follows its own count of frames."""

    def __init__(self, path: Path, *, fps: float | None = None, times: ArrayLike | None = None) -> None:
        super().__init__(VideoFile(path), fps=fps, times=times)
        self.path = path

    def duration(self) -> float | None:
        if not (count := _stated_frames(self.path)):
            return None
        return count / self.fps if self.fps else float(self.times[min(count, len(self.times) - 1)])


def _stated_frames(path: Path) -> int | None:
    with suppress(RppgError), open_container(path) as container:
        stream = main_stream(container, str(path))
        return stream.frames or round((stated_duration(container, stream) or 0) * (stream.average_rate or 0))
    return None


class NumberedImages(ImageFolder):
    """Images timed by the number in their names, so that a lost one does not shift the rest."""

    def __init__(self, folder: Path, numbers_per_second: float) -> None:
        numbered = {int(match[1]): p for p in list_images(folder) if (match := re.search(r"(\d+)$", p.stem))}
        if not numbered:
            raise RppgError(f"{folder} holds no numbered images. Restore them, or leave the recording out.")
        numbers = sorted(numbered)
        self.name, self.paths, self.origin = str(folder), [numbered[n] for n in numbers], numbers[0]
        # Subtracted as integers, since nanoseconds since 1970 do not fit a float.
        self.times = np.array([number - self.origin for number in numbers]) / numbers_per_second
