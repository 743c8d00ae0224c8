"""Where on the face a model looks, for drawing."""

import numpy as np

from rppg_dl.face.backend import Floats
from rppg_dl.face.cheek import cheek_band
from rppg_dl.face.regions import skin_cells
from rppg_dl.readout import ModelSpec
from rppg_dl.traces.kinds.cheek import Cheek
from rppg_dl.traces.kinds.grid import Grid

UNIT_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def measured_outlines(spec: ModelSpec, landmarks: Floats) -> Floats:
    """(regions, 4, 2) pixels, from (468, 3) landmarks. The skin cells stand in for traces that have no outline."""
    if any(isinstance(kind, Cheek) for kind in spec.needs):
        centre, half_size, turn = (part[0] for part in cheek_band(landmarks[None]))
        return (centre + (UNIT_SQUARE * half_size) @ turn.T)[None]
    return next((kind.cells for kind in spec.needs if isinstance(kind, Grid)), skin_cells()).outlines(landmarks)
