"""Decides, five times a second, which regions to listen to."""

import torch
from torch import Tensor, nn

from rppg_dl.models.region_layers.changes import local_mean

BLOCK = 3
"""Samples that share their weights."""
FLOOR = 0.01


class RegionPooling(nn.Module):
    """Attention over an unordered set of regions, from how noisy, how typical and how skin-like each is."""

    def __init__(self, heads: int, width: int = 16) -> None:
        super().__init__()
        self.score = nn.Sequential(nn.Linear(14, width), nn.ReLU(inplace=True), nn.Linear(width, heads))

    def forward(self, skin: Tensor, level: Tensor) -> Tensor:
        """(batch, time, heads x 6) weighted means of plain and of clipped changes, from (batch, time, regions, 3)."""
        with torch.no_grad():
            signals, statistics = _describe(skin.unflatten(1, (-1, BLOCK)), level[:, ::BLOCK])
        weights = self.score(statistics).mT.softmax(-1)
        pooled = (weights @ signals).unflatten(-1, (BLOCK, -1))
        return pooled.transpose(2, 3).flatten(3).flatten(1, 2)


def _describe(blocks: Tensor, level: Tensor) -> tuple[Tensor, Tensor]:
    """Signals (batch, blocks, regions, BLOCK x 6) and statistics (batch, blocks, regions, 14)."""
    power = blocks.square().mean(2)
    brief, lasting = _smooth(power, 3) + FLOOR, _smooth(power, 21) + FLOOR
    typical = (_smooth((power + FLOOR).sqrt(), 21))[:, :, None]
    clipped = (blocks / (2 * typical)).tanh() * (2 * typical)

    # About the inverse of the noise, but nil for a region that is frozen or outside the frame.
    trust = ((lasting - 0.99 * FLOOR) / lasting.square())[:, :, None]
    consensus = (clipped * trust).sum(3, keepdim=True) / trust.sum(3, keepdim=True)
    consensus_power = _smooth(consensus.square().mean(2), 21) + FLOOR / 10
    agreement = _smooth((clipped * consensus).mean(2), 21) / (lasting * consensus_power).sqrt()
    noise = lasting.log()
    offset = level - level.mean(2, keepdim=True)
    statistics = [
        (noise - noise.mean(2, keepdim=True)) / 2,
        (brief.log() - noise) / 2,
        2 * agreement,
        (3 * offset).tanh(),
        (power[..., :2] + FLOOR).log() / 2 - noise[..., :2] / 2,
    ]
    return torch.cat([blocks, clipped], dim=-1).transpose(2, 3).flatten(3), torch.cat(statistics, dim=-1)


def _smooth(values: Tensor, size: int) -> Tensor:
    return local_mean(values.flatten(2).mT, size).mT.reshape(values.shape)
