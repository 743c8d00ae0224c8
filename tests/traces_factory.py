"""Traces for tests of models, made by the real extraction from a small simulated face."""

from functools import cache

from rppg_dl.face.networks import TorchBackend
from rppg_dl.models import create_model, model_names
from rppg_dl.simulation.video import scenario, scene_frames
from rppg_dl.traces import extract
from rppg_dl.video import ArrayVideo

BPM = 84.0


@cache
def face_traces():
    """12 s of a calm face beating at `BPM`, with every kind of trace that any model needs."""
    scene = scenario("still", seed=1, duration_s=12, bpm=BPM, variability=0, pulse_amplitude=0.01)
    video = ArrayVideo([frame.pixels for frame in scene_frames(scene)], fps=scene.fps)
    kinds = {kind for name in model_names() for kind in create_model(name).needs}
    return extract(video, kinds, TorchBackend())
