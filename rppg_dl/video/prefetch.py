"""Decodes ahead on a second thread."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor

from rppg_dl.video.base import Frame

CHUNK_FRAMES = 32
CHUNK_BYTES = 48 * 2**20


def prefetched(frames: Iterator[Frame]) -> Generator[list[Frame], None, None]:
    """The frames in chunks of bounded size, each read while the one before it is being used."""

    def read_chunk() -> list[Frame]:
        chunk, size = [], 0
        for frame in frames:
            chunk.append(frame)
            size += frame.pixels.nbytes
            if len(chunk) >= CHUNK_FRAMES or size >= CHUNK_BYTES:
                break
        return chunk

    with ThreadPoolExecutor(1, "decode") as thread:
        upcoming = thread.submit(read_chunk)
        while chunk := upcoming.result():
            upcoming = thread.submit(read_chunk)
            yield chunk
