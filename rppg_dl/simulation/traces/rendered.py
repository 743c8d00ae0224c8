"""Traces of rendered, really encoded video. They hold the tracker's and the codecs' true faults."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from rppg_dl.simulation.draws import Draws
from rppg_dl.simulation.traces.stage import BACKGROUNDS, SAMPLE_RATE, Stage, at_positions
from rppg_dl.simulation.video import Scene, truth
from rppg_dl.traces import Traces
from rppg_dl.traces.kinds import pose
from rppg_dl.traces.kinds.background import Background
from rppg_dl.traces.kinds.regions import Regions

KINDS = (Regions(), Background(), pose.Pose())
DURATION_S = 16.0
FIRST_SEED = 10**12
"""Far from the seeds of the `synthetic` data set, so that no test subject is ever trained on."""


def training_scene(index: int) -> Scene:
    """A random mix of disturbances. A third are photographs, a third living but pulseless, a third have a pulse."""
    draws = Draws(index)

    def size(low: float, high: float, probability: float = 1.0) -> float:
        return round(float(draws.log_uniform(low, high) * draws.chance(probability)), 5)

    def pick(*choices: object) -> object:
        return choices[int(draws.integers(len(choices)))]

    photograph, face_px = index % 3 == 0, size(64, 130)
    side = 16 * round(face_px * 1.9 / 16)
    knobs: dict[str, Any] = {
        "fps": pick(15, 20, 25, 30, 30, 30),
        "bpm": size(45, 190),
        "pulse_amplitude": size(0.0015, 0.006) if index % 3 == 2 else 0,
        "skin_tone": 1 + 5 * float(draws.uniform(0, 1)) ** 1.5,
        "print_fills_frame": pick(True, False),
        "sway": size(0.002, 0.04, 0.6 if photograph else 1),
        "turn_deg": size(0.3, 8, 0.6),
        "rhythm": size(0.004, 0.1, 0.6 if photograph else 0.1),
        "rhythm_hz": size(0.6, 3),
        "expression": size(0.1, 1, 0.4),
        "talking": size(0.2, 1, 0.25),
        "occlusion": size(0.2, 0.6, 0.06),
        "light": 1 - size(0.05, 0.65, 0.5),
        "light_drift": size(0.002, 0.03, 0.5),
        "flicker": size(0.002, 0.06, 0.35 if photograph else 0.06),
        "flicker_hz": size(0.7, 3.5),
        "flicker_colour": pick("white", "white", "warm", "cool", "green", "pulse"),
        "exposure_step": size(0.005, 0.05, 0.15),
        "white_balance_step": size(0.002, 0.02, 0.15),
        "noise": size(0.7, 4),
        "codec": pick("h264", "h264", "h264", "h264", "h264", "vp9", "mpeg4", "mjpeg"),
        "crf": round(size(14, 28)),
        "preset": pick("veryfast", "medium", "medium"),
        "keyframe_interval_s": pick(0.4, 0.5, 1, 1, 2, 8, 8, 8),
    }
    return Scene(
        FIRST_SEED + index, DURATION_S, width=side, height=side, face_px=face_px, photograph=photograph, **knobs
    )


class RenderedClips(NamedTuple):
    """In the simulator's units."""

    colours: Tensor
    """(clips, patches, 3, time)."""
    pose: Tensor
    """(clips, 7, time)."""
    phase: Tensor
    """(clips, time) of the rendered pulse; 0 throughout where there is none."""
    alive: Tensor
    """(clips,) 0 for a photograph."""

    @classmethod
    def of(cls, scenes: Sequence[Scene], traces: Sequence[Traces]) -> Self:
        """Of the scenes in which the face was never lost."""
        grid = np.arange(round(DURATION_S * SAMPLE_RATE)) / SAMPLE_RATE
        clips = []
        for scene, measured in zip(scenes, traces, strict=True):
            if measured.present.all():
                series, heart = measured.sampled(KINDS, grid), truth(scene)
                colours = np.log(np.concatenate([series["regions"], series["background"]], axis=1).clip(1))
                head, width = series["pose"], np.median(series["pose"][:, pose.WIDTH])
                head[:, : pose.WIDTH + 1] /= width
                phase = np.interp(grid, heart.times, heart.phase) * (scene.pulse_amplitude > 0)
                clips.append((colours.transpose(1, 2, 0), head.T, phase, not scene.photograph))
        return cls(*(torch.tensor(np.stack(part), dtype=torch.float32) for part in zip(*clips, strict=True)))

    def draw(self, stage: Stage) -> "RenderedClips":
        """A batch of random excerpts, each at another speed and from another set of regions."""
        chosen = stage.integers(len(self.alive), stage.clips)
        cells, length = self.colours.shape[1] - BACKGROUNDS, self.colours.shape[-1]
        regions = stage.uniform(0, 1, stage.clips, cells).argsort(1)[:, : stage.regions]
        patches = torch.cat([regions, torch.arange(cells, cells + BACKGROUNDS).expand(stage.clips, -1)], dim=1)
        speed = stage.log_uniform(0.55, length / stage.length, stage.clips, 1)
        positions = speed * torch.arange(stage.length)
        positions = positions + stage.uniform(0, 1, stage.clips, 1) * (length - 1 - positions[:, -1:])
        series = self.colours[chosen[:, None], patches], self.pose[chosen], self.phase[chosen]
        colours, head, phase = (at_positions(part, positions) for part in series)
        return RenderedClips(colours, head, phase, self.alive[chosen])
