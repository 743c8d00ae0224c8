"""Lam and Kuno's (2015) vote among pairs of patches, which Wang et al. (2018) build on."""

import torch
from torch import Tensor, nn

from rppg_dl.dsp.separation import fast_ica
from rppg_dl.dsp.spectra import TINY, Spectrum, welch
from rppg_dl.models.parts.options import whole

BALLOT_HZ = 0.015
TOLERANCE_HZ = 0.1
"""A vote also supports the rates this near it, the less the further away."""


class PairVote(nn.Module):
    """Separates each of some seeded pairs of patches by FastICA, and lets the more periodic source vote for its peak.

    A pair whose highest peak has less than `min_ratio` times the power of its second counts only if all pairs do.
    """

    draws: Tensor

    def __init__(
        self, sample_rate: float, band: tuple[float, float], pairs: int, seed: int, min_ratio: float = 1.0
    ) -> None:
        super().__init__()
        self.sample_rate, self.band, self.min_ratio = sample_rate, band, min_ratio
        generator = torch.Generator().manual_seed(whole("seed", seed, 0, 2**32))
        draws = torch.randint(2**30, (2, whole("pairs", pairs, 1, 5000)), generator=generator)
        self.register_buffer("draws", draws, persistent=False)

    def forward(self, patches: Tensor, chosen: Tensor) -> Tensor:
        """The (batch,) frequency with the most votes among the (batch, P) `chosen` of (batch, P, T) signals."""
        pairs = patches.take_along_dim(self.pairs(chosen).flatten(1)[..., None], 1).unflatten(1, (-1, 2))
        spectrum = welch(fast_ica(pairs), self.sample_rate, resolution_hz=BALLOT_HZ, top_hz=self.band[1])
        # The sources have unit variance, so the one with the higher peak is the more periodic.
        heights, bins = spectrum.peaks(*self.band).power.topk(2)
        source = heights[..., :1].argmax(-2, keepdim=True)
        first, second = heights.take_along_dim(source, -2).squeeze(-2).unbind(-1)
        votes = spectrum.hz[bins.take_along_dim(source, -2)[..., 0, 0]]
        clear = first >= self.min_ratio * second + TINY
        return elect(votes, clear | ~clear.any(-1, keepdim=True), spectrum.hz)

    def pairs(self, chosen: Tensor) -> Tensor:
        """(batch, pairs, 2) indices of two different patches among the (batch, P) chosen, of which there are two."""
        count, order = chosen.sum(1, keepdim=True), chosen.byte().argsort(dim=1, descending=True, stable=True)
        first = self.draws[0] % count
        second = (first + 1 + self.draws[1] % (count - 1)) % count
        return torch.stack([order.gather(1, first), order.gather(1, second)], -1)


def elect(votes: Tensor, counted: Tensor, candidates: Tensor) -> Tensor:
    """The one of (bins,) candidates with the most support from the counted ones of (..., votes) frequencies."""
    support = (1 - (votes[..., None] - candidates).abs() / TOLERANCE_HZ).clamp(min=0)
    return Spectrum(candidates, (support * counted[..., None]).sum(-2)).strongest()
