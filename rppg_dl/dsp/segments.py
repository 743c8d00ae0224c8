"""Short, overlapping segments of a signal, and the way back."""

import torch
from torch import Tensor

EPSILON = 1e-12


def segment(signal: Tensor, size: int, hop: int) -> Tensor:
    """(..., T) to (..., segments, size). The segments cover every sample; the last is padded with the final one."""
    length = signal.shape[-1]
    return signal[..., _positions(length, size, hop, signal.device).clamp(max=length - 1)]


def overlap_add(segments: Tensor, hop: int, length: int) -> Tensor:
    """The sum of (..., segments, size) pieces laid where `segment` took them, as (..., length)."""
    size = segments.shape[-1]
    positions = _positions(length, size, hop, segments.device).flatten()
    values = segments.flatten(-2)
    total = segments.new_zeros(*segments.shape[:-2], length + size + hop)
    return total.scatter_add(-1, positions.expand_as(values), values)[..., :length]


def spread(signal: Tensor) -> Tensor:
    """The standard deviation of (..., T) as (..., 1), never zero, so that it is safe to divide by."""
    centred = signal - signal.mean(-1, keepdim=True)
    return (centred.square().mean(-1, keepdim=True) + EPSILON).sqrt()


def _positions(length: int, size: int, hop: int, device: torch.device) -> Tensor:
    starts = torch.arange(0, torch.sym_max(length - size, 0) + hop, hop, device=device)
    return starts[:, None] + torch.arange(size, device=device)
