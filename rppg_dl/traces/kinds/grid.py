from dataclasses import dataclass
from functools import cache

import numpy as np

from rppg_dl.face.backend import Backend
from rppg_dl.face.regions import Cells
from rppg_dl.traces.kinds.base import Meter, Trace

AREAS = {"cheeks": (0.42, -0.09, 0.17), "face": (0.36, -0.54, 0.33)}
"""Half width, top and bottom of each rectangle on the mean face."""


@dataclass(frozen=True)
class Grid(Trace):
    """(rows * columns, 3): the mean RGB, in 0-255, of every cell of a rectangle that bends with the face.

    Unlike `Regions`, it leaves nothing out: it serves the methods that find the good cells for themselves.
    """

    area: str = "cheeks"
    rows: int = 4
    columns: int = 10

    def __post_init__(self) -> None:
        if self.area not in list(AREAS):
            raise ValueError(f"area must be {' or '.join(AREAS)}")
        if not all(isinstance(count, int) and 2 <= count <= 32 for count in (self.rows, self.columns)):
            raise ValueError("rows and columns must be whole numbers from 2 to 32")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rows * self.columns, 3

    @property
    def cells(self) -> Cells:
        return _cells(self)

    def meter(self, backend: Backend) -> Meter:
        cells = self.cells
        return lambda faces: cells.polygons.measure(faces.images, cells.points(faces.landmarks))[0]


@cache
def _cells(grid: Grid) -> Cells:
    half_width, top, bottom = AREAS[grid.area]
    across, down = np.linspace(-half_width, half_width, grid.columns + 1), np.linspace(top, bottom, grid.rows + 1)
    return Cells(across, down, np.ones((grid.rows, grid.columns), bool))
