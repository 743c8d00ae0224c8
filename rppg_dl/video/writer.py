"""Encodes timestamped frames."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import cast

import av
from av.video.stream import VideoStream

from rppg_dl.errors import RppgError
from rppg_dl.files import atomic_path
from rppg_dl.video.base import Frame

TIME_BASE = Fraction(1, 60_000)


def write_video(
    path: Path,
    frames: Iterable[Frame],
    fps: float,
    *,
    codec: str = "libx264",
    pixel_format: str = "yuv420p",
    bit_rate: int | None = None,
    options: Mapping[str, str] | None = None,
) -> None:
    """Writes the frames at their own times; `fps` is the nominal rate, and AVI's only one. `bit_rate` is in bit/s."""
    frames = iter(frames)
    if (first := next(frames, None)) is None:
        raise RppgError(f"There are no frames to write to {path}.")
    rate = Fraction(fps).limit_denominator(1001)
    time_base = 1 / rate if path.suffix.lower() == ".avi" else TIME_BASE
    with atomic_path(path) as temporary, av.open(str(temporary.absolute()), "w") as container:
        stream = cast(VideoStream, container.add_stream(codec, rate, dict(options or {})))
        height, width = first.pixels.shape[:2]
        if "420" in pixel_format:
            height, width = height - height % 2, width - width % 2
        stream.height, stream.width, stream.pix_fmt = height, width, pixel_format
        stream.codec_context.time_base = time_base
        # Threaded encoders are not repeatable.
        stream.codec_context.thread_count = 1
        if bit_rate:
            stream.bit_rate = bit_rate
        for frame in chain([first], frames):
            picture = av.VideoFrame.from_ndarray(frame.pixels[:height, :width], format="rgb24")
            picture.pts, picture.time_base = round(frame.time / time_base), time_base
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
