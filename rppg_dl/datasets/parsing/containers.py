"""What a video file's header says, for data sets whose videos have a wrong clock."""

from contextlib import suppress
from pathlib import Path

from rppg_dl.errors import RppgError
from rppg_dl.video import Retimed, VideoFile
from rppg_dl.video.pyav import main_stream, open_container


def stated_fps(path: Path) -> float | None:
    with suppress(RppgError), open_container(path) as container:
        return float(main_stream(container, str(path)).average_rate or 0) or None
    return None


class FixedRateFile(Retimed):
    """A video file at its true frame rate, which still knows its length."""

    def __init__(self, path: Path, fps: float) -> None:
        super().__init__(VideoFile(path), fps=fps)
        self.path = path

    def duration(self) -> float | None:
        claimed_s, claimed_fps = self.video.duration(), stated_fps(self.path)
        return claimed_s * claimed_fps / self.fps if claimed_s and claimed_fps and self.fps else None
