"""Exact mean colours of polygons with sub-pixel corners."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rppg_dl.face.backend import Floats
from rppg_dl.video import Pixels

MIN_AREA_PX = 0.5


class Polygons:
    """Polygons that share corners, given as (count, sides) corner indices that all run clockwise on screen.

    By Green's theorem, a polygon's sum is an integral of the image's column sums along its edges. So the cost grows
    with the outline rather than the area, pixels count by the share that is covered, and nothing is resampled.
    """

    def __init__(self, corners: NDArray[np.integer]) -> None:
        self.corners = corners
        directed = np.stack([corners, np.roll(corners, -1, axis=1)], axis=-1).reshape(-1, 2)
        self._edges, which = np.unique(np.sort(directed, axis=1), axis=0, return_inverse=True)
        self._edge_of = which.reshape(corners.shape)
        self._sign = np.where(directed[:, 0] < directed[:, 1], -1.0, 1.0).reshape(*corners.shape, 1)

    def measure(self, images: Sequence[Pixels], points: Floats) -> tuple[Floats, Floats]:
        """Mean colours (N, count, channels) and areas (N, count) in px², for (N, corners, 2) points in N images.

        Only the part inside the image counts. A polygon with no area there, or folded over, has NaN for a colour.
        """
        size = np.array(images[0].shape[1::-1])
        low = np.clip(np.floor(points.min((0, 1))), 0, size - 1).astype(int)
        high = np.clip(np.ceil(points.max((0, 1))), low + 1, size).astype(int)
        sums = _column_sums([image[low[1] : high[1], low[0] : high[0]] for image in images])
        ends = (points - low)[:, self._edges]
        integrals = _edge_integrals(sums, ends[:, :, 0], ends[:, :, 1])
        totals = (integrals[:, self._edge_of] * self._sign).sum(2)
        areas = totals[..., -1]
        return totals[..., :-1] / np.where(areas >= MIN_AREA_PX, areas, np.nan)[..., None], areas


def _column_sums(parts: Sequence[Pixels]) -> NDArray[np.int32]:
    """(height + 1, N, width, channels): the sum of the pixels above each row."""
    height, width, channels = parts[0].shape
    sums = np.empty((height + 1, len(parts), width, channels), np.int32)
    sums[0] = 0
    for index, part in enumerate(parts):
        sums[1:, index] = part
    # Adding whole rows is several times faster than np.cumsum.
    for row in range(1, height):
        sums[row + 1] += sums[row]
    return sums


def _edge_integrals(sums: NDArray[np.int32], start: Floats, end: Floats) -> Floats:
    """(N, edges, channels + 1): the integral over x, along each edge, of the column sums and of the height."""
    rows, count, width, channels = sums.shape
    (x0, y0), (x1, y1) = start.reshape(-1, 2).T, end.reshape(-1, 2).T
    left, right = np.clip(np.minimum(x0, x1), 0, width), np.clip(np.maximum(x0, x1), 0, width)
    slope = (y1 - y0) / np.where(x1 == x0, 1, x1 - x0)

    # One piece for each pixel column that an edge crosses.
    first = np.minimum(left.astype(int), width - 1)
    pieces = np.maximum(np.ceil(right).astype(int) - first, 1)
    offsets = np.cumsum(pieces) - pieces
    edge = np.repeat(np.arange(len(pieces)), pieces)
    column = np.arange(len(edge)) + (first - offsets)[edge]
    a, b = np.maximum(column, left[edge]), np.minimum(column + 1, right[edge])
    y = np.clip((y0 - slope * x0)[edge] + slope[edge] * (a + b) / 2, 0, rows - 1)
    row = np.minimum(y.astype(int), rows - 2)

    index = (row * count + edge // start.shape[1]) * width + column
    flat, length = sums.reshape(-1, channels), b - a
    above, below = flat.take(index, axis=0).T, flat.take(index + count * width, axis=0).T
    values = np.empty((channels + 1, len(edge)))
    values[:-1], values[-1] = above + (below - above) * (y - row), y
    integrals = np.add.reduceat(values * length, offsets, axis=1) * np.sign(x1 - x0)
    return integrals.T.reshape(count, -1, channels + 1)
