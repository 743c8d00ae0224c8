"""Blood-volume waves with realistic beats and variability."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from rppg_dl.simulation.draws import Draws


class Heartbeat(NamedTuple):
    """Each (batch, time)."""

    wave: Tensor
    """Blood volume, of about unit variance: a steep rise, then a slow fall with a dicrotic bump."""
    phase: Tensor
    """Radians, 2π a beat. The wave's fundamental is its sine."""
    bpm: Tensor


def heartbeat(
    draws: Draws, mean_bpm: Tensor, length: int, fps: float, variability: float = 1.0, surge: Tensor | float = 0.0
) -> Heartbeat:
    """Waves for (batch,) mean rates.

    `variability` scales how far the rate wanders; 0 is a metronome. `surge` adds (batch, length) shares of the rate.
    """
    count = len(mean_bpm)
    times = torch.arange(length) / fps
    breathing = torch.sin(2 * math.pi * (draws.uniform(0.12, 0.45, count, 1) * times + draws.uniform(0, 1, count, 1)))
    wander = (
        draws.log_uniform(0.005, 0.06, count, 1) * draws.drift(draws.log_uniform(0.03, 0.15, count), length, fps)
        + draws.log_uniform(0.004, 0.06, count, 1) * breathing
        + draws.log_uniform(0.003, 0.04, count, 1) * draws.drift(mean_bpm / 120, length, fps)
    )
    # Fast hearts beat more evenly.
    wander = variability * wander * (80 / mean_bpm[:, None]).clamp(max=1.2)
    bpm = mean_bpm[:, None] * (1 + wander - wander.mean(1, keepdim=True) + surge)
    phase = (2 * math.pi * (bpm.double().cumsum(1) / 60 / fps + draws.uniform(0, 1, count, 1))).float()

    # Slow hearts leave time for a sharper beat.
    overtone = draws.uniform(0.1, 0.55, count, 1) * (75 / mean_bpm[:, None]).sqrt()
    lag = 0.5 * draws.normal(count, 1) - 0.2
    wave = torch.sin(phase)
    for order in (2, 3, 4):
        wave = wave + overtone ** (order - 1) * torch.sin(order * phase + (order - 1) * lag)
    strength = 1 + draws.uniform(-0.25, 0.25, count, 1) * breathing
    strength = strength * (0.15 * draws.drift(torch.full((count,), 0.3), length, fps)).exp()
    return Heartbeat(wave * strength * (2 / (1 + overtone**2)).sqrt(), phase, bpm)
