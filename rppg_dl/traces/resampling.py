"""From the frames' own times to an even grid."""

import numpy as np

from rppg_dl.face.backend import Floats


def frame_period(times: Floats) -> float:
    """The usual time between frames in seconds; 0 for a single one."""
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0


def resample(times: Floats, values: Floats, grid: Floats) -> Floats:
    """(frames, ...) values at increasing `times`, as float32 at the evenly spaced `grid`.

    Values are joined by straight lines, across NaN too, and held beyond the ends; a series with no value at all is 0.
    Where frames come much faster than the grid they are averaged, which keeps their noise from folding into the band.
    """
    source = values.reshape(len(times), -1)
    spacing = frame_period(grid)
    taps = max(1, round(spacing / frame_period(times))) if len(times) > 1 else 1
    offsets = ((np.arange(taps) + 0.5) / taps - 0.5) * spacing
    result = np.zeros((len(grid), source.shape[1]), np.float32)
    for column, series in enumerate(source.T):
        if (known := np.isfinite(series)).any():
            result[:, column] = np.interp(grid + offsets[:, None], times[known], series[known]).mean(0)
    return result.reshape(len(grid), *values.shape[1:])
