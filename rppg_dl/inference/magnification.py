"""Eulerian colour magnification, after Wu et al. (2012), one frame at a time."""

import math

import cv2
import numpy as np

from rppg_dl.face.backend import Floats
from rppg_dl.video import Frame, Pixels

CELLS_PER_FACE = 8
HALF_BAND_HZ = 0.2
BASELINE_S = 1.0
LIMIT = 40.0
"""Levels that a change may grow to. Moving edges would otherwise glare."""


class Magnifier:
    """Amplifies the colour changes of a blurred copy that lie near a given rate.

    The band-pass shifts that rate to 0 Hz, smooths, and shifts back. So it adds no delay at the rate itself, and takes
    frames at any times.
    """

    def __init__(self, gain: float, face_width: float) -> None:
        self.gain = gain
        self.levels = max(1, round(math.log2(max(face_width / CELLS_PER_FACE, 1))))
        self._time = self._phase = 0.0
        self._baseline: Floats = np.empty(0)
        self._beat: np.ndarray = np.zeros(0, np.complex64)

    def __call__(self, frame: Frame, bpm: float | None) -> Pixels:
        """The magnified picture; without a rate, the plain one."""
        pyramid: list[np.ndarray] = [frame.pixels.astype(np.float32)]
        for _ in range(self.levels):
            pyramid.append(cv2.pyrDown(pyramid[-1]))
        top, step, self._time = pyramid.pop(), frame.time - self._time, frame.time
        if bpm is None or top.shape != self._baseline.shape:
            self._baseline, self._beat = top, np.zeros(top.shape, np.complex64)
            return frame.pixels
        self._phase += 2 * math.pi * bpm / 60 * step
        carrier = complex(math.cos(self._phase), math.sin(self._phase))
        self._baseline += (top - self._baseline) * -math.expm1(-step / BASELINE_S)
        self._beat += ((top - self._baseline) / carrier - self._beat) * -math.expm1(-2 * math.pi * HALF_BAND_HZ * step)
        change: np.ndarray = LIMIT * np.tanh(2 * (self._beat * carrier).real * self.gain / LIMIT)
        for level in reversed(pyramid):
            change = cv2.pyrUp(change, dstsize=level.shape[1::-1])
        return np.rint(pyramid[0] + change).clip(0, 255).astype(np.uint8)
