"""Pulsing frames and labels for the readers' tests, and the checks that every reader must pass."""

import pickle

import av
import numpy as np
import pytest
from scipy import signal

from rppg_dl.datasets import create_dataset
from rppg_dl.errors import RppgError
from rppg_dl.video import Frame
from rppg_dl.video.writer import write_video

SECONDS = 8


def clock(hz, seconds=SECONDS):
    return np.arange(round(seconds * hz)) / hz


def pulse(times, bpm):
    phase = 2 * np.pi * bpm / 60 * np.asarray(times)
    return np.sin(phase) + 0.3 * np.sin(2 * phase)


def pictures(times, bpm):
    """(time, 24, 16, 3): skin whose green follows the pulse."""
    colours = np.array([200, 130, 90]) + pulse(times, bpm)[:, None] * [0, 20, 0]
    return np.broadcast_to(colours[:, None, None], (len(times), 24, 16, 3)).astype(np.uint8)


def save_video(path, times, bpm, stated_fps, codec="rawvideo", pixel_format="bgr24"):
    """Frames taken at `times`, in a container that claims `stated_fps`."""
    frames = (Frame(index / stated_fps, pixels) for index, pixels in enumerate(pictures(times, bpm)))
    write_video(path, frames, stated_fps, codec=codec, pixel_format=pixel_format)


def save_images(folder, names, times, bpm):
    codec, pixel_format = ("png", "rgb24") if names[0].endswith("png") else ("mjpeg", "yuvj420p")
    encoder = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.time_base, encoder.thread_count = 16, 24, pixel_format, 1, 1
    for name, pixels in zip(names, pictures(times, bpm), strict=True):
        (packet,) = encoder.encode(av.VideoFrame.from_ndarray(pixels, format="rgb24"))
        save(folder / name, bytes(packet))


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def lines(values, form="{:.4f}", header=None, end="\r\n"):
    return "".join(line + end for line in [*([header] if header else []), *map(form.format, values)])


def read(name, root, **options):
    """The recordings by name, as a worker receives them."""
    recordings = pickle.loads(pickle.dumps(create_dataset(name, root=root, **options).recordings()))
    assert {recording.dataset for recording in recordings} == {name}
    return {recording.name: recording for recording in recordings}


def assert_rate(recording, bpm, seconds=SECONDS):
    """Labels and frames both give the rate, and their waves are in step."""
    frames = list(recording.video.frames(warn=pytest.fail))
    times, green = np.array([(frame.time, frame.pixels[..., 1].mean()) for frame in frames]).T
    assert frames[0].pixels.shape == (24, 16, 3)
    assert frames[0].pixels[0, 0, 0] > frames[0].pixels[0, 0, 2] + 80
    assert [times[-1], recording.video.duration()] == pytest.approx([seconds, seconds], abs=0.15)
    assert recording.video.fingerprint()
    candidates = np.arange(40, 240, 0.25)
    power = signal.lombscargle(times, green - green.mean(), 2 * np.pi * candidates / 60)
    assert candidates[power.argmax()] == pytest.approx(bpm, abs=1)
    reference = recording.reference()
    assert reference.rate(0, seconds) == pytest.approx(bpm, abs=0.7)
    if (wave := reference.pulse(times)) is not None:
        assert np.corrcoef(wave[np.isfinite(wave)], green[np.isfinite(wave)])[0, 1] > 0.95


def assert_fails(use, *words):
    with pytest.raises(RppgError) as caught:
        use()
    assert "\n" not in str(caught.value)
    for word in words:
        assert word in str(caught.value)


def first_frame(recording):
    return lambda: next(recording.video.frames())
