import numpy as np
import pytest

from rppg_dl.readout.impostors import is_impostor
from rppg_dl.traces.kinds import pose

BEAT_90 = np.sin(2 * np.pi * 1.5 * np.arange(300) / 30)
NOISE = np.random.default_rng(0).normal(size=300)


def traces(skin=0 * BEAT_90, room=0 * BEAT_90, nod=0 * BEAT_90):
    head = np.tile([200.0, 200, 100, 0, 0, 0, 0], (300, 1))
    head[:, pose.Y] += 100 * nod
    lit = {"regions": skin, "background": room}
    return {name: 120 * (1 + x[:, None, None]) * np.ones((2, 3)) for name, x in lit.items()} | {"pose": head}


@pytest.mark.parametrize(
    ("bpm", "scene", "verdict"),
    [
        (90, {"skin": 0.01 * BEAT_90}, False),
        (90, {"skin": 0.01 * BEAT_90, "room": 0.001 * BEAT_90}, False),
        (90, {"skin": 0.01 * BEAT_90, "room": 0.008 * BEAT_90}, True),
        (70, {"skin": 0.01 * BEAT_90, "room": 0.008 * BEAT_90}, True),
        (70, {"skin": 0.05 * NOISE, "room": 0.05 * NOISE}, False),
        (90, {"nod": 0.002 * BEAT_90}, False),
        (90, {"nod": 0.02 * BEAT_90}, True),
        (180, {"nod": 0.02 * BEAT_90}, True),
        (70, {"nod": 0.02 * BEAT_90}, False),
    ],
    ids=[
        "pulse",
        "neck",
        "lamp",
        "lamp's by-product",
        "noise",
        "recoil",
        "nodding",
        "its overtone",
        "pulse while nodding",
    ],
)
def test_what_counts_as_an_impostor(bpm, scene, verdict):
    assert is_impostor(bpm, traces(**scene), 30) is verdict
