from dataclasses import dataclass

from rppg_dl.face.backend import Backend
from rppg_dl.face.layout import LANDMARKS_68
from rppg_dl.traces.kinds.base import Meter, Trace


@dataclass(frozen=True)
class Landmarks(Trace):
    """(68, 2): the usual 68 landmarks in pixels, as the tracker has them."""

    @property
    def shape(self) -> tuple[int, ...]:
        return len(LANDMARKS_68), 2

    def meter(self, backend: Backend) -> Meter:
        return lambda faces: faces.landmarks[:, LANDMARKS_68, :2]
