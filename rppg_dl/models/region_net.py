"""This project's own model: a small network over skin regions, trained on simulation alone. See docs/model-card.md."""

import torch
from torch import Tensor, nn

from rppg_dl.models.base import Batch, Learner, Prediction
from rppg_dl.models.region_layers.cancelling import NoiseCanceller
from rppg_dl.models.region_layers.changes import Changes, changes, local_mean
from rppg_dl.models.region_layers.losses import labelled_phase, phase_loss
from rppg_dl.models.region_layers.pooling import RegionPooling
from rppg_dl.models.region_layers.rhythm import Residual, Resonator, as_image, time_conv
from rppg_dl.readout import Calibration
from rppg_dl.traces.kinds.background import Background
from rppg_dl.traces.kinds.pose import Pose
from rppg_dl.traces.kinds.regions import Regions

HEADS, CANDIDATES, REFERENCES, CANCELLED = 5, 8, 13, 6
LOUDNESS_SPAN = 45


class RegionNet(Learner):
    """Pools the regions, cancels motion and light, then tracks the beat.

    It predicts the cosine and sine of the pulse's phase. Trained by squared error, these shrink to nothing where the
    phase is unknown, so a video without a pulse gives a flat wave rather than an invented one.
    """

    needs = (Regions(), Background(), Pose())
    context_s = 12.0
    unit_s = 0.8
    example_hop_s = 2.0
    calibration_weights: Tensor

    def __init__(self, width: int = 48, example_s: float = 9.6) -> None:
        super().__init__()
        if example_s < 3:
            raise ValueError("example_s must be 3 or more")
        self.example_s = example_s
        self.pooling = RegionPooling(HEADS)
        self.candidates = nn.Linear(6 * HEADS, CANDIDATES, bias=False)
        self.disturbances = nn.Linear(6 * HEADS + REFERENCES, CANCELLED, bias=False)
        self.canceller = NoiseCanceller(CANCELLED)
        self.embed = time_conv(2 * (2 * CANDIDATES + CANCELLED) + 2, width, 3)
        half_rate = self.sample_rate / 2
        self.trunk = nn.Sequential(
            *(Residual(width, dilation) for dilation in (1, 2, 4, 8)),
            Resonator(width, half_rate),
            *(Residual(width, dilation) for dilation in (1, 3, 9)),
        )
        self.head = time_conv(width, 2 * 3, 3)
        self.register_buffer("calibration_weights", torch.tensor(Calibration()))
        self._start_from_single_references()

    def _start_from_single_references(self) -> None:
        """The canceller cannot learn from random mixtures: begin with the background, the shifts and the turns."""
        with torch.no_grad():
            weights = self.disturbances.weight.mul_(0.05)[:, 6 * HEADS :]
            for row, columns in enumerate([[0, 3], [6], [7], [10], [11], [9]]):
                weights[row, columns] = 0.5

    @property
    def calibration(self) -> Calibration:
        return Calibration(*self.calibration_weights.tolist())

    def phasor(self, traces: Batch) -> Tensor:
        """(batch, 3, time): cosine and sine of the pulse's phase, and the logit of their being locked on to it."""
        length = traces["present"].shape[1]
        hops = (length + 2 * Resonator.HOP - 1) // (2 * Resonator.HOP)
        # Half precision would round the pulse away while it is still a thousandth of the signal.
        with torch.autocast("cuda" if traces["present"].is_cuda else "cpu", enabled=False):
            inputs = self._signals(changes(traces, hops * Resonator.HOP))
        pairs = self.head(self.trunk(self.embed(as_image(inputs))))
        return pairs[:, :, 0].unflatten(1, (3, 2)).mT.flatten(2)[..., :length]

    def _signals(self, seen: Changes) -> Tensor:
        """(batch, channels, time): candidates for the pulse, plain and cleaned, each levelled and with its loudness."""
        pooled = self.pooling(seen.skin, seen.level)
        candidates = self.candidates(pooled).mT
        disturbances = self.disturbances(torch.cat([pooled, seen.references], dim=2)).mT
        signals = torch.cat([candidates, self.canceller(candidates, disturbances), disturbances], dim=1)
        loudness = local_mean(signals.abs(), LOUDNESS_SPAN) + 0.01
        brightness = seen.level[..., 0].mean(2)[:, None] - 4.5
        return torch.cat([(signals / loudness / 3).tanh() * 3, loudness.log() / 2, seen.present, brightness], dim=1)

    def forward(self, traces: Batch) -> Prediction:
        _, sine, locked = self.phasor(traces).unbind(1)
        return Prediction(sine, confidence=locked.sigmoid())

    def loss(self, examples: Batch) -> Tensor:
        output = self.phasor(examples).float()
        if "phase" in examples:
            return phase_loss(output, examples["phase"], examples["beating"], examples["present"])
        phase = labelled_phase(output.detach(), examples["pulse"], examples["bpm"], self.sample_rate)
        return phase_loss(output, phase, torch.ones_like(examples["bpm"], dtype=torch.bool), examples["present"])
