"""Takes out of the pooled colours what motion and light explain."""

import torch
from torch import Tensor, nn

from rppg_dl.models.region_layers.changes import local_mean
from rppg_dl.models.region_layers.pooling import BLOCK

SPAN_BLOCKS = 25
FLOOR = 1e-3


class NoiseCanceller(nn.Module):
    """Sliding least squares against one reference after another (Gram-Schmidt), over five seconds.

    Each fit is shrunk by how little it explains, so that chance likeness to a reference costs the pulse little.
    """

    def __init__(self, references: int) -> None:
        super().__init__()
        self.caution = nn.Parameter(torch.full((references,), -2.0))

    def forward(self, signals: Tensor, references: Tensor) -> Tensor:
        """(batch, n, time) `signals`, less their share of the (batch, references, time) `references`."""
        rest = torch.cat([references, signals], dim=1).unflatten(2, (-1, BLOCK))
        power = _sliding(rest.square())
        for caution in self.caution.exp():
            reference, rest, power = rest[:, :1], rest[:, 1:], power[:, 1:]
            covariance = _sliding(rest * reference)
            slope = covariance / (_sliding(reference.square()) + FLOOR)
            explained = slope * covariance
            rest = rest - (slope * explained / (explained + caution * power + FLOOR))[..., None] * reference
        return rest.flatten(2)


def _sliding(blocks: Tensor) -> Tensor:
    return local_mean(blocks.mean(-1), SPAN_BLOCKS)
