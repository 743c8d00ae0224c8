"""From linear light to noisy bytes."""

from functools import lru_cache

import cv2
import numpy as np

from rppg_dl.simulation.draws import Draws
from rppg_dl.simulation.video.imaging import Image
from rppg_dl.simulation.video.scene import Scene
from rppg_dl.video import Pixels

LUMA = np.array([0.3, 0.59, 0.11], np.float32)
READ_SHARE = 0.3
"""Read noise as a share of the noise at mid-grey. It equals shot noise at level 40, and rules below that."""
POOL_SLACK = 1 << 20


class Sensor:
    """A camera with a gamma of 2, under which shot noise is the same at every level."""

    def __init__(self, scene: Scene) -> None:
        self.monochrome = scene.monochrome
        self.pool = _noise_pool(3 * scene.width * scene.height + POOL_SLACK)
        self.offsets = scene.draws("sensor").integers(POOL_SLACK, scene.frame_count, 2).tolist()
        self.read = READ_SHARE * scene.noise / 255
        self.shot = (1 - READ_SHARE**2) ** 0.5 * scene.noise

    def expose(self, light: Image, index: int) -> Pixels:
        """Frame `index` as (height, width, 3) bytes, from (3, height, width) linear light with white at 1."""
        flat = LUMA @ light.reshape(3, -1) if self.monochrome else light
        flat = flat.reshape(-1, light.shape[2])
        read, shot = (self.pool[start : start + flat.size].reshape(flat.shape) for start in self.offsets[index])
        charge = cv2.threshold(cv2.scaleAdd(read, self.read, flat), 0, 0, cv2.THRESH_TOZERO)[1]
        levels = cv2.addWeighted(cv2.sqrt(charge), 255, shot, self.shot, 0, dtype=cv2.CV_8U)
        channels = [levels] * 3 if self.monochrome else list(levels.reshape(light.shape))
        return np.asarray(cv2.merge(channels))


@lru_cache(maxsize=1)
def _noise_pool(size: int) -> Image:
    """Drawing fresh noise would cost more than the rest of a frame, so frames cut theirs from here at random."""
    return Draws(0).normal(size).numpy()
