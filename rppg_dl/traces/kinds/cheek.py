from dataclasses import dataclass

import numpy as np

from rppg_dl.face.backend import Backend, Floats, run_on_crops
from rppg_dl.face.cheek import cheek_band
from rppg_dl.traces.kinds.base import Faces, Meter, Trace


@dataclass(frozen=True)
class Cheek(Trace):
    """(5, 5, 3): the top of the cheek band's Gaussian pyramid, in 0-255.

    The band follows the face in place and angle, but keeps its size through each `hold_s` seconds.
    """

    hold_s: int = 1

    @property
    def shape(self) -> tuple[int, ...]:
        return 5, 5, 3

    def meter(self, backend: Backend) -> Meter:
        return _CheekMeter(backend, self.hold_s)


class _CheekMeter:
    def __init__(self, backend: Backend, hold_s: int) -> None:
        self.backend, self.hold_s = backend, hold_s
        self.period = -1
        self.half_size = np.zeros(2)

    def __call__(self, faces: Faces) -> Floats:
        centres, half_sizes, turns = cheek_band(faces.landmarks)
        # The margin keeps a frame that is stamped 0.9999999 s out of the first second.
        for index, period in enumerate((faces.times + 1e-4) // self.hold_s):
            if period != self.period:
                self.period, self.half_size = period, half_sizes[index]
            half_sizes[index] = self.half_size
        crops = np.concatenate([turns * half_sizes[:, None], centres[..., None]], axis=2)
        return run_on_crops(self.backend, "cheek", faces.images, crops)[0]
