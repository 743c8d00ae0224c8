import shutil

import numpy as np
import pytest

from rppg_dl.face.networks import TorchBackend
from rppg_dl.face.tracking import TrackingSettings
from rppg_dl.traces import TraceCache
from rppg_dl.traces.kinds.cheek import Cheek
from rppg_dl.traces.kinds.pose import Pose
from rppg_dl.traces.kinds.regions import Regions
from rppg_dl.video import VideoFile
from rppg_dl.video.writer import write_video
from tests.clips import FPS, face_frames


@pytest.fixture
def video(tmp_path):
    write_video(tmp_path / "a.mp4", face_frames(0.5), FPS)
    return VideoFile(tmp_path / "a.mp4")


@pytest.fixture
def cache(tmp_path):
    return TraceCache(tmp_path / "cache")


def test_the_key_is_the_content_not_the_name(video, cache, tmp_path):
    stored = cache.get(video, [Regions()], TorchBackend())
    copy = VideoFile(shutil.copy(video.path, tmp_path / "b.mp4"))
    np.testing.assert_array_equal(cache.get(copy, [Regions()], backend=None)[Regions()], stored[Regions()])
    write_video(video.path, face_frames(0.5)[:10], FPS)
    assert cache.load(video, [Regions()]) is None


def test_the_key_holds_every_setting(video, cache, tmp_path):
    cache.get(video, [Cheek(1)], TorchBackend())
    assert cache.load(video, [Cheek(1)]) is not None
    assert cache.load(video, [Cheek(2)]) is None
    assert TraceCache(tmp_path / "cache", TrackingSettings(face=1)).load(video, [Cheek(1)]) is None


def test_a_new_kind_leaves_the_others_alone(video, cache):
    cache.get(video, [Regions()], TorchBackend())
    (entry,) = cache.folder.rglob("*.npz")
    before = entry.stat().st_ino
    assert set(cache.get(video, [Regions(), Pose()], TorchBackend()).series) == {Regions(), Pose()}
    assert entry.stat().st_ino == before


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:5000] + b"xx" + b[5002:]])
def test_a_damaged_entry_is_rebuilt(video, cache, damage):
    stored = cache.get(video, [Regions()], TorchBackend())
    (entry,) = cache.folder.rglob("*.npz")
    entry.write_bytes(damage(entry.read_bytes()))
    assert cache.load(video, [Regions()]) is None
    np.testing.assert_array_equal(cache.get(video, [Regions()], TorchBackend())[Regions()], stored[Regions()])
    assert cache.load(video, [Regions()]) is not None
