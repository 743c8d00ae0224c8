"""Qiu, Liu, Arteaga-Falconi, Dong and El Saddik (2018), EVM-CNN: real-time contactless heart rate estimation."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from rppg_dl.dsp.colour import face_colour, plane_orthogonal_to_skin
from rppg_dl.dsp.filters import Bandpass, ideal_bandpass
from rppg_dl.models.base import Batch, Learner, Prediction
from rppg_dl.traces.kinds.cheek import Cheek

COLUMNS_PER_SECOND = 25
BAND_HZ = (0.75, 4.0)
LOWEST_BPM, HIGHEST_BPM = 45.0, 240.0
SEPARABLE_BLOCKS = [(96, 96, 1), (96, 96, 2), (96, 128, 2), (128, 128, 2), (128, 128, 2)]
"""Channels in, channels out and stride, from Table I."""


def table_one(dropout: float) -> nn.Sequential:
    """The regressor: (batch, 3, 25, columns) feature images to (batch, 1) scaled rates."""

    def convolution(inputs: int, outputs: int, size: int, stride: int = 1, groups: int = 1) -> list[nn.Module]:
        layer = nn.Conv2d(inputs, outputs, size, stride, padding=int(size == 3), groups=groups, bias=False)
        return [layer, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)]

    layers = convolution(3, 96, 5)
    for inputs, outputs, stride in SEPARABLE_BLOCKS:
        layers += convolution(inputs, inputs, 3, stride, groups=inputs) + convolution(inputs, outputs, 1)
    # On one-second images the last map is 2x2, so this is the table's 2x2 pool.
    head = [nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(128, 192), nn.Dropout(dropout), nn.Linear(192, 1)]
    return nn.Sequential(*layers, *head)


class EvmCnn(Learner):
    """Regresses the rate of each second from a feature image: the cheek's pyramid top against time, band-passed.

    The network gives no pulse wave. The one returned only backs the confidence and the plot: POS on the cheek.
    """

    sample_rate = float(COLUMNS_PER_SECOND)
    context_s = 0.0
    projection: Tensor

    def __init__(self, seconds_per_image: int = 1, dropout: float = 0.6) -> None:
        super().__init__()
        if not isinstance(seconds_per_image, int) or seconds_per_image < 1:
            raise ValueError("seconds_per_image must be a whole number, 1 or more")
        self.needs = (Cheek(hold_s=seconds_per_image),)
        self.unit_s = self.example_s = self.example_hop_s = seconds_per_image
        self.columns = seconds_per_image * COLUMNS_PER_SECOND
        # The ideal filter is linear, so it is one matrix, and exports as such.
        self.register_buffer("projection", ideal_bandpass(torch.eye(self.columns), self.sample_rate, *BAND_HZ), False)
        self.network = table_one(dropout).to(memory_format=torch.channels_last)
        self.bandpass = Bandpass(self.sample_rate, *BAND_HZ)

    def feature_images(self, cheek: Tensor) -> Tensor:
        """(batch, images, 3, 25, columns) from (batch, time, 5, 5, 3). A last, partial image is left out."""
        count = cheek.shape[1] // self.columns
        images = cheek[:, : count * self.columns].reshape(-1, count, self.columns, 25, 3).permute(0, 1, 4, 3, 2)
        return (images - images[..., :1]) @ self.projection.to(images)

    def forward(self, traces: Batch) -> Prediction:
        cheek = traces["cheek"]
        images = self.feature_images(cheek)
        scaled = self.network(images.flatten(0, 1)).reshape(images.shape[:2])
        image_of_sample = (torch.arange(cheek.shape[1], device=cheek.device) // self.columns).clamp(
            max=images.shape[1] - 1
        )
        pulse = plane_orthogonal_to_skin(face_colour(cheek.flatten(2, 3)), round(1.6 * self.sample_rate))
        rate = LOWEST_BPM + scaled[:, image_of_sample] * (HIGHEST_BPM - LOWEST_BPM)
        return Prediction(self.bandpass(pulse), rate)

    def features(self, traces: Batch) -> Batch:
        return {"image": self.feature_images(traces["cheek"])[:, 0]}

    def augment(self, examples: Batch) -> Batch:
        """Changes that keep the rate: a mirrored face, reversed time, an inverted or rescaled signal."""
        images = examples["image"]
        mirror, reverse, invert, gain = torch.rand(4, len(images), 1, 1, 1, device=images.device)
        images = torch.where(mirror < 0.5, images.unflatten(2, (5, 5)).flip(3).flatten(2, 3), images)
        images = torch.where(reverse < 0.5, images.flip(3), images)
        return {**examples, "image": images * torch.where(invert < 0.5, -1, 1) * 2 ** (2 * gain - 1)}

    def loss(self, examples: Batch) -> Tensor:
        target = (examples["bpm"] - LOWEST_BPM) / (HIGHEST_BPM - LOWEST_BPM)
        images = examples["image"].contiguous(memory_format=torch.channels_last)  # as the weights are: a faster step
        return F.mse_loss(self.network(images)[:, 0], target) / 2
