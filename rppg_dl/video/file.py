"""A video file, through whichever library suits the job."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from rppg_dl.errors import RppgError, unknown
from rppg_dl.files import digest
from rppg_dl.video.base import Frame, Video, Warn
from rppg_dl.video.decord import read_decord
from rppg_dl.video.fingerprint import content_digest
from rppg_dl.video.pyav import main_stream, open_container, read_pyav, stated_duration

READERS = ("auto", "pyav", "decord")


class VideoFile(Video):
    """By default PyAV streams the frames, since it opens more files and is faster, and decord seeks the stills."""

    def __init__(self, path: Path, reader: str = "auto") -> None:
        if reader not in READERS:
            raise unknown("reader", reader, READERS)
        self.path, self.reader, self.name = path, reader, str(path)

    def frames(self, warn: Warn = warnings.warn) -> Iterator[Frame]:
        if not self.path.is_file():
            raise RppgError(f"{self.path} does not exist. Check the path.")
        if self.path.stat().st_size == 0:
            raise RppgError(f"{self.path} is empty. Copy or record it again.")
        return read_decord(self.path) if self.reader == "decord" else read_pyav(self.path, warn)

    def fingerprint(self) -> str:
        return digest(content_digest([self.path]), self.reader == "decord")

    def duration(self) -> float | None:
        with suppress(RppgError), open_container(self.path) as container:
            return stated_duration(container, main_stream(container, self.name))
        return None

    def bits_per_pixel(self) -> float | None:
        with suppress(RppgError), open_container(self.path) as container:
            stream = main_stream(container, self.name)
            if (bit_rate := stream.bit_rate or container.bit_rate) and stream.average_rate:
                return bit_rate / float(stream.average_rate) / (stream.width * stream.height)
        return None

    def still(self, time: float) -> Frame:
        if self.reader != "pyav":
            with suppress(RppgError, ImportError):
                frame = next(read_decord(self.path, time))
                # decord ignores non-square pixels, and then its picture would not match the landmarks.
                if frame.pixels.shape == super().still(0).pixels.shape:
                    return frame
        return super().still(time)
