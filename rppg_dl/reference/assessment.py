"""The verdict on one window."""

import math
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MIN_BPM, MAX_BPM = 40.0, 240.0
# A heart at either limit is measured a little beyond it half of the time.
LOWEST_BPM, HIGHEST_BPM = 0.975 * MIN_BPM, 1.025 * MAX_BPM
MAX_MISSING_SHARE = 0.1


class Exclusion(StrEnum):
    """Why a window has no reference rate."""

    NOT_COVERED = "not_covered"
    FLAT = "flat"
    IRREGULAR = "irregular"
    DISAGREEMENT = "disagreement"
    IMPLAUSIBLE = "implausible"


class Assessment(NamedTuple):
    bpm: float
    """NaN exactly when there is a `reason`."""
    reason: Exclusion | None = None


def excluded(reason: Exclusion) -> Assessment:
    return Assessment(math.nan, reason)


def plausible(bpm: float) -> Assessment:
    return Assessment(float(bpm)) if LOWEST_BPM <= bpm <= HIGHEST_BPM else excluded(Exclusion.IMPLAUSIBLE)
