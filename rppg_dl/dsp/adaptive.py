"""Filters that take out of a signal whatever a reference explains."""

import torch
import torch.nn.functional as F
from torch import Tensor

from rppg_dl.dsp.filters import moving_average

RIDGE = 1e-3
TINY = 1e-12


def nlms_residual(signal: Tensor, reference: Tensor, step: float) -> Tensor:
    """The error of a one-tap normalised LMS filter that predicts (..., T) from a positive reference.

    With one tap the gain is an exponential average of past ratios, which takes log T doublings instead of T steps.
    """
    ratio = signal / reference
    change = ratio - ratio[..., :1]
    gain, length = step * _delayed(change, 1), signal.shape[-1]
    for doubling in range(length.bit_length()):
        gain = gain + (1 - step) ** 2**doubling * _delayed(gain, 2**doubling)
    return (change - gain) * reference


def regress_out(signals: Tensor, references: Tensor, size: int) -> Tensor:
    """(..., N, T) signals less their least-squares fit by (..., K, T) references, over `size` samples around each."""
    gram = moving_average(references[..., :, None, :] * references[..., None, :, :], size).movedim(-1, -3)
    cross = moving_average(references[..., :, None, :] * signals[..., None, :, :], size).movedim(-1, -3)
    ridge = RIDGE * gram.diagonal(dim1=-2, dim2=-1).mean(-1, keepdim=True) + TINY
    gains = torch.linalg.solve(gram + torch.diag_embed(ridge.expand(gram.shape[:-1])), cross)
    return signals - torch.einsum("...tkn,...kt->...nt", gains, references)


def _delayed(signal: Tensor, samples: int) -> Tensor:
    return F.pad(signal, (samples, 0))[..., : signal.shape[-1]]
