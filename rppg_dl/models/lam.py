"""Lam and Kuno (2015), Robust heart rate measurement from video using select random patches."""

import torch

from rppg_dl.models.base import Batch, Prediction
from rppg_dl.models.parts.options import between
from rppg_dl.models.parts.voting import PairVote
from rppg_dl.models.parts.windowed import Windowed, steady
from rppg_dl.traces.kinds.grid import Grid


class Lam(Windowed):
    """Random pairs of green patches below the eyes vote for a rate, if their peak is clear."""

    needs = (Grid(),)

    def __init__(
        self,
        pairs: int = 500,
        min_ratio: float = 2.0,
        levelling: float = 1.5,
        seed: int = 0,
        low_hz: float = 0.7,
        high_hz: float = 4.0,
    ) -> None:
        super().__init__(low_hz, high_hz, fft=True)
        self.levelling = between("levelling", levelling, 0, 4)
        self.vote = PairVote(self.sample_rate, self.band, pairs, seed, between("min_ratio", min_ratio, 1, 100))

    def forward(self, traces: Batch) -> Prediction:
        green = self.relative_change(traces["grid"][..., 1].mT)
        everyone = torch.ones_like(green[..., 0], dtype=torch.bool)
        return steady(-green.mean(1), self.vote(self.levelled(green, self.levelling), everyone))
