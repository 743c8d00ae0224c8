"""From the tracks of points on the face to the head's answer to each heartbeat."""

import torch
import torch.nn.functional as F
from torch import Tensor

from rppg_dl.dsp.spectra import TINY, dct, inverse_dct, pick, welch

FOLLOWED = 0.999
DCT_COEFFICIENTS = 5
FUNDAMENTAL_POWER = 0.5
"""A peak at half the strongest one's frequency is the first harmonic if it has this share of its power."""
HARMONIC_TOLERANCE = 0.05


def trajectories(tracks: Tensor, usable: Tensor) -> Tensor:
    """(batch, points, T) heights from (batch, T, points, 2) tracks, which stand still outside (batch, T) `usable`.

    A point that was lost in a usable frame is zero throughout, so it has no part in any principal component.
    """
    heights, followed = tracks.movedim(1, -1).unbind(2)
    moving = (usable[:, 1:] & usable[:, :-1])[:, None]
    intact = ((followed[..., 1:] > FOLLOWED) | ~moving).all(-1, keepdim=True)
    return F.pad((heights.diff() * (moving & intact)).cumsum(-1), (1, 0))


def read_by_dct(components: Tensor, sample_rate: float, band: tuple[float, float]) -> tuple[Tensor, Tensor]:
    """The most periodic of (batch, components, T) and its (batch,) frequency, after Irani et al. (2014).

    It is the one with most of its energy in its strongest DCT coefficients and those at twice their frequencies.
    """
    coefficients = dct(components)
    energy, length = coefficients.square(), components.shape[-1]
    strongest = energy.topk(min(DCT_COEFFICIENTS, length)).indices
    harmonics = torch.cat([strongest, (2 * strongest).clamp(max=length - 1)], -1)
    kept = torch.zeros_like(energy).scatter(-1, harmonics, 1)
    best = ((energy * kept).sum(-1) / energy.sum(-1).clamp(min=TINY)).argmax(-1)
    return pick(components, best), _first_harmonic(inverse_dct(pick(coefficients * kept, best)), sample_rate, band)


def _first_harmonic(signal: Tensor, sample_rate: float, band: tuple[float, float]) -> Tensor:
    peaks = welch(signal, sample_rate).peaks(*band)
    hz = peaks.strongest()
    below = peaks._replace(power=peaks.power * ((2 * peaks.hz - hz[:, None]).abs() <= HARMONIC_TOLERANCE * hz[:, None]))
    return torch.where(below.power.amax(-1) > FUNDAMENTAL_POWER * peaks.power.amax(-1), below.strongest(), hz)
