"""Labels that are already rates."""

import numpy as np

from rppg_dl.reference.assessment import (
    MAX_BPM,
    MAX_MISSING_SHARE,
    MIN_BPM,
    Assessment,
    Exclusion,
    Floats,
    excluded,
)
from rppg_dl.reference.steps import Steps

MIN_REACH_S = 1.0


class RateSeries:
    """At each moment the nearest reading holds, unless it is further off than the usual step between readings."""

    def __init__(self, times: Floats, bpm: Floats) -> None:
        reach = max(MIN_REACH_S, float(np.median(np.diff(times))))
        halfway = np.r_[-np.inf, (times[1:] + times[:-1]) / 2, np.inf]
        # Readings alternate with the gaps between them, most of which have no length.
        edges = np.c_[np.maximum(times - reach, halfway[:-1]), np.minimum(times + reach, halfway[1:])].ravel()
        levels = np.c_[bpm, np.full_like(bpm, np.nan)].ravel()[:-1]
        valid = (levels >= MIN_BPM) & (levels <= MAX_BPM)
        self.present, self.valid = Steps(edges, ~np.isnan(levels)), Steps(edges, valid)
        self.bpm = Steps(edges, np.where(valid, levels, 0))

    def assess(self, start_s: float, end_s: float) -> Assessment:
        if self.present.mean(start_s, end_s) < 1 - MAX_MISSING_SHARE:
            return excluded(Exclusion.NOT_COVERED)
        if (valid := self.valid.mean(start_s, end_s)) < 1 - MAX_MISSING_SHARE:
            return excluded(Exclusion.IMPLAUSIBLE)
        return Assessment(self.bpm.mean(start_s, end_s) / valid)
