"""The few image operations that the simulator is made of."""

import math
from functools import cache

import cv2
import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike, NDArray
from torch import Tensor
from torchvision.transforms import InterpolationMode
from torchvision.transforms.v2 import functional as vision

from rppg_dl.simulation.draws import Draws

Image = NDArray[np.float32]


def blur(image: Tensor, sigma: float) -> Tensor:
    """A Gaussian blur of (..., height, width), by `sigma` pixels."""
    size = 2 * math.ceil(2.5 * sigma) + 1
    rows = vision.gaussian_blur(image[None], [size, 1], [sigma])
    return vision.gaussian_blur(rows, [1, size], [sigma])[0]


def resize(image: Tensor, height: int, width: int) -> Tensor:
    return vision.resize(image, [height, width], InterpolationMode.BICUBIC, antialias=True)


def clouds(draws: Draws, channels: int, height: int, width: int, grain: float) -> Tensor:
    """(channels, height, width) smooth noise of about unit variance, with features `grain` pixels across."""
    return resize(draws.normal(channels, int(height / grain) + 2, int(width / grain) + 2), height, width)


def polygon(points: ArrayLike, height: int, width: int) -> Tensor:
    """(height, width) coverage in 0-1 of a polygon with (N, 2) corners in pixels."""
    canvas = np.zeros((height, width), np.uint8)
    cv2.fillPoly(canvas, [np.rint(np.asarray(points) * 16).astype(np.int32)], (255,), cv2.LINE_AA, shift=4)
    return torch.from_numpy(canvas) / 255


def ramp(values: Tensor, start: float, end: float) -> Tensor:
    """A smooth step from 0 at `start` to 1 at `end`."""
    share = ((values - start) / (end - start)).clamp(0, 1)
    return share * share * (3 - 2 * share)


def pixel_grid(height: int, width: int) -> Tensor:
    """(2, height, width): each pixel's own x and y."""
    return torch.stack(torch.meshgrid(torch.arange(float(width)), torch.arange(float(height)), indexing="xy"))


def interleaved(planes: Tensor) -> Image:
    """(..., channels, height, width) as OpenCV wants it, with the channels last."""
    return planes.movedim(-3, -1).float().contiguous().numpy()


def sample(texture: Image, x: Image, y: Image) -> Image:
    """Bilinear samples of (height, width, 4) at pixel positions, exact to a float. The border repeats outwards."""
    return _remap(texture, x, y) if _remap_is_exact() else _grid_sample(texture, x, y)


def planes(image: Image) -> Image:
    """(channels, height, width) from (height, width, channels); arithmetic on planes is several times faster."""
    result = np.empty((image.shape[2], *image.shape[:2]), np.float32)
    cv2.split(image, list(result))
    return result


def _remap(texture: Image, x: Image, y: Image) -> Image:
    return np.asarray(cv2.remap(texture, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE))


def _grid_sample(texture: Image, x: Image, y: Image) -> Image:
    height, width = texture.shape[:2]
    grid = torch.from_numpy(np.stack([x / (width - 1), y / (height - 1)], -1) * 2 - 1)
    source = torch.from_numpy(texture).permute(2, 0, 1)
    return interleaved(F.grid_sample(source[None], grid[None], padding_mode="border", align_corners=True)[0])


@cache
def _remap_is_exact() -> bool:
    """OpenCV is four times faster than torch, but older releases round positions to 1/32 pixel."""
    slope, (x, y) = interleaved(pixel_grid(8, 8).repeat(2, 1, 1)), pixel_grid(4, 4).numpy() + 0.01
    return bool(np.allclose(_remap(slope, x, y), np.dstack([x, y, x, y]), atol=1e-4))
