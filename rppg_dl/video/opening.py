"""Chooses the source that fits what the user gave."""

from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from rppg_dl.errors import RppgError
from rppg_dl.video.array import ArrayVideo
from rppg_dl.video.base import Retimed, Video
from rppg_dl.video.file import VideoFile
from rppg_dl.video.folder import ImageFolder

VideoLike = str | PathLike[str] | NDArray[Any] | Video


def open_video(source: VideoLike, *, fps: float | None = None, reader: str = "auto") -> Video:
    """A file, a folder of images or an array of frames. `fps` times the last two, and overrides a file's clock."""
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        if path.is_dir():
            return ImageFolder(path, fps=fps)
        source = VideoFile(path, reader)
    if isinstance(source, Video):
        return source if fps is None else Retimed(source, fps=fps)
    if not hasattr(source, "__len__"):
        raise RppgError(f"Cannot read frames from a {type(source).__name__}. Give a path or an array.")
    return ArrayVideo(source, fps=fps)
