"""The cheek band of Qiu et al. (2018): from the lower eyelids to the upper lip, across both cheeks."""

from functools import cache

import numpy as np

from rppg_dl.face.backend import Floats
from rppg_dl.face.crops import roll, rotation
from rppg_dl.face.layout import LANDMARKS_68, anchoring

LOWER_EYELIDS = [LANDMARKS_68[index] for index in (40, 41, 46, 47)]
UPPER_LIP = [LANDMARKS_68[index] for index in (50, 52)]
CHEEKS = np.array([[-0.37, 0.04], [0.37, 0.04]])
LASH_MARGIN = 0.1
"""The share of the band's height that is left below the eyelids, so that blinks stay outside."""


def cheek_band(landmarks: Floats) -> tuple[Floats, Floats, Floats]:
    """Centre (N, 2) and half size (N, 2) in pixels, and (N, 2, 2) rotation, from (N, 468, 3) landmarks."""
    turn = rotation(roll(landmarks))
    upright = landmarks[..., :2] @ turn
    left, right = (_cheek_anchoring() @ upright)[..., 0].T
    top, bottom = upright[:, LOWER_EYELIDS, 1].max(1), upright[:, UPPER_LIP, 1].min(1)
    top = top + LASH_MARGIN * (bottom - top)
    low, high = np.column_stack([left, top]), np.column_stack([right, bottom])
    return (turn @ (low + high)[..., None])[..., 0] / 2, (high - low) / 2, turn


@cache
def _cheek_anchoring() -> Floats:
    return anchoring(CHEEKS)
