from itertools import islice

import numpy as np
import pytest
import torch
from scipy import fft, interpolate, ndimage
from torch import nn

from rppg_dl.face.cheek import cheek_band
from rppg_dl.face.networks import TorchBackend
from rppg_dl.models import create_model
from rppg_dl.simulation.video import scenario, scene_frames
from rppg_dl.traces import Trace, extract
from rppg_dl.video import ArrayVideo

# Stride, weights as (outputs, inputs per group, height, width), and the side of the map that results.
TABLE_ONE = [
    (1, (96, 3, 5, 5), 21),
    (1, (96, 1, 3, 3), 21),
    (1, (96, 96, 1, 1), 21),
    (2, (96, 1, 3, 3), 11),
    (1, (96, 96, 1, 1), 11),
    (2, (96, 1, 3, 3), 6),
    (1, (128, 96, 1, 1), 6),
    (2, (128, 1, 3, 3), 3),
    (1, (128, 128, 1, 1), 3),
    (2, (128, 1, 3, 3), 2),
    (1, (128, 128, 1, 1), 2),
]


def test_the_network_is_table_one():
    model = create_model("evm_cnn")
    layers, maps = iter(model.network), torch.randn(2, 3, 25, 25)
    for stride, shape, side in TABLE_ONE:
        convolution, norm, activation = islice(layers, 3)
        assert (convolution.stride, convolution.weight.shape, convolution.bias) == ((stride, stride), shape, None)
        assert (type(norm), type(activation)) == (nn.BatchNorm2d, nn.ReLU)
        maps = convolution(maps)
        assert maps.shape == (2, shape[0], side, side)
    pool, _, hidden, dropout, output = layers
    torch.testing.assert_close(pool(maps), nn.AvgPool2d(2)(maps))
    assert (hidden.weight.shape, dropout.p, output.weight.shape) == ((192, 128), 0.6, (1, 192))
    assert sum(parameter.numel() for parameter in model.parameters()) == 102_977


class Mesh(Trace):
    shape = 468, 3

    def meter(self, backend):
        return lambda faces: faces.landmarks


def pyramid_top(frame, centre, half_size, turn):
    """(25, 3): an 80x80 bilinear crop, then four times a binomial blur and a halving."""
    steps = (np.arange(80) + 0.5) / 40 - 1
    x, y = np.moveaxis(centre + (np.stack(np.meshgrid(steps, steps), -1) * half_size) @ turn.T - 0.5, -1, 0)
    level = np.stack([ndimage.map_coordinates(frame[..., c].astype(float), [y, x], order=1) for c in range(3)], -1)
    for _ in range(4):
        for axis in (0, 1):
            level = ndimage.convolve1d(level, np.array([1, 4, 6, 4, 1]) / 16, axis, mode="mirror")
        level = level.reshape(len(level) // 2, 2, -1, 2, 3).mean((1, 3))
    return level.reshape(25, 3)


def test_feature_images_match_numpy_and_scipy_from_the_frames():
    frames = [frame.pixels for frame in scene_frames(scenario("sway", duration_s=2, bpm=100, pulse_amplitude=0.01))]
    model = create_model("evm_cnn")
    traces = extract(ArrayVideo(frames, fps=30), [*model.needs, Mesh()], TorchBackend())
    grid = np.arange(50) / 25
    images = model.feature_images(torch.from_numpy(traces.sampled(model.needs, grid)["cheek"])[None])[0]

    centres, half_sizes, turns = cheek_band(traces[Mesh()].astype(float))
    tops = [pyramid_top(frame, centres[i], half_sizes[i // 30 * 30], turns[i]) for i, frame in enumerate(frames)]
    seconds = interpolate.make_interp_spline(np.arange(60) / 30, tops, k=1)(grid).reshape(2, 25, 25, 3)
    hz = np.abs(fft.fftfreq(25, 1 / 25))[:, None, None]
    expected = fft.ifft(fft.fft(seconds, axis=1) * ((hz >= 0.75) & (hz <= 4)), axis=1).real.transpose(0, 3, 2, 1)

    assert expected.std() > 0.2
    np.testing.assert_allclose(images, expected, atol=1e-3)


@pytest.mark.parametrize(("output", "bpm"), [(0.0, 45), (1.0, 240)])
def test_rates_are_scaled_as_in_the_paper(output, bpm):
    model = create_model("evm_cnn")
    nn.init.zeros_(model.network[-1].weight)
    nn.init.constant_(model.network[-1].bias, output)
    assert model({"cheek": 100 + torch.rand(1, 60, 5, 5, 3)}).rate.unique().tolist() == [bpm]
    loss = model.loss({"image": torch.randn(2, 3, 25, 25), "bpm": torch.tensor([bpm, 142.5])})
    assert loss.item() == pytest.approx(0.5**2 / 2 / 2)


def test_augmentation_keeps_the_spectrum():
    model = create_model("evm_cnn", seconds_per_image=2)
    images = model.features({"cheek": torch.randn(16, 50, 5, 5, 3)})["image"]
    varied = model.augment({"image": images})["image"]
    before, after = (torch.fft.rfft(x).abs().sum((1, 2)) for x in (images, varied))
    assert images.shape == (16, 3, 25, 50)
    assert not torch.allclose(images, varied)
    torch.testing.assert_close(after / after.sum(1, True), before / before.sum(1, True))
