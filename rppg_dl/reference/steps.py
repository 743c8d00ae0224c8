"""Averages over any stretch of time, at the cost of two look-ups."""

import numpy as np
from numpy.typing import ArrayLike

from rppg_dl.reference.assessment import Floats


class Steps:
    """A function that is `levels[i]` from `edges[i]` to `edges[i + 1]` seconds, and zero outside them."""

    def __init__(self, edges: Floats, levels: ArrayLike) -> None:
        self.edges = edges
        self.integral = np.r_[0.0, np.cumsum(np.diff(edges) * np.asarray(levels))]

    def mean(self, start_s: float, end_s: float) -> float:
        before, after = np.interp((start_s, end_s), self.edges, self.integral)
        return float(after - before) / (end_s - start_s)
