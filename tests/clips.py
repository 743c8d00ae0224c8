"""Small simulated clips that tests share."""

from functools import cache

from rppg_dl.simulation.video import scenario, scene_frames

BPM = 84.0
FPS = 30.0


@cache
def face_frames(seconds=6.0, **overrides):
    """A calm face beating at `BPM`, unencoded."""
    knobs = {"seed": 1, "duration_s": seconds, "fps": FPS, "bpm": BPM, "variability": 0, "pulse_amplitude": 0.01}
    return tuple(scene_frames(scenario("still", **knobs | overrides)))
