"""Finds the faces in a frame, and fits the mesh to them."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from rppg_dl.face.backend import Backend, Floats, run_on_crops
from rppg_dl.face.crops import MARGIN, Square
from rppg_dl.video import Pixels

MIN_SCORE = 0.5
SAME_FACE_WITHIN = 0.3
"""Crop sides."""
MIN_TILE_PX = 320
RESOLUTIONS = {"detect_near": 128, "detect_far": 192, "mesh": 192}


def fit_mesh(backend: Backend, images: Sequence[Pixels], crops: Sequence[Square]) -> list[Floats | None]:
    """(468, 3) landmarks in pixels for one crop of each image, or None where the crop shows no face."""
    affines = np.stack([crop.affine for crop in crops])
    points, scores = run_on_crops(backend, "mesh", images, affines, RESOLUTIONS["mesh"])
    return [
        np.column_stack([crop.to_pixels(mesh[:, :2]), mesh[:, 2] * crop.side / 2]) if score >= MIN_SCORE else None
        for crop, mesh, score in zip(crops, points, scores, strict=True)
    ]


def find_faces(backend: Backend, image: Pixels, *, depth: int = 0) -> list[Square]:
    """A crop around each face that both a detector and the mesh accept, from left to right.

    A frame that seems to hold none is searched `depth` more times in ever smaller tiles, which finds small faces.
    """
    height, width = image.shape[:2]
    whole = _whole(image)
    faces = _confirmed(backend, image, [("detect_far", whole), ("detect_near", whole)])
    for side in whole.side * 0.45 ** np.arange(1, depth + 1):
        if faces or side < MIN_TILE_PX:
            break
        xs, ys = (np.linspace(side / 2, n - side / 2, max(0, ceil((n / side - 1) / 0.8)) + 1) for n in (width, height))
        faces = _confirmed(backend, image, [("detect_far", Square(x, y, side)) for y in ys for x in xs])
    return sorted(faces, key=lambda face: face.x)


def find_others(backend: Backend, image: Pixels, ours: Square) -> list[Square]:
    """A quick look for faces beside one that is being followed."""
    return _confirmed(backend, image, [("detect_far", _whole(image))], [ours])


def _whole(image: Pixels) -> Square:
    height, width = image.shape[:2]
    return Square(width / 2, height / 2, max(height, width))


def _confirmed(
    backend: Backend, image: Pixels, searches: Sequence[tuple[str, Square]], known: Sequence[Square] = ()
) -> list[Square]:
    faces: list[Square] = []
    for name, area in searches:
        for candidate in _detect(backend, name, image, area):
            if all(face.distance(candidate) > SAME_FACE_WITHIN for face in (*known, *faces)):
                (mesh,) = fit_mesh(backend, [image], [candidate])
                if mesh is not None:
                    faces.append(Square.around(mesh))
    return faces


def _detect(backend: Backend, name: str, image: Pixels, area: Square) -> list[Square]:
    scores, sides, points = (x[0] for x in run_on_crops(backend, name, [image], area.affine[None], RESOLUTIONS[name]))
    remaining, found = np.flatnonzero((scores >= MIN_SCORE) & (sides > 0)), []
    # BlazeFace is meant to have its overlapping boxes averaged, not suppressed, so torchvision's NMS does not serve.
    while len(remaining):
        best = remaining[scores[remaining].argmax()]
        overlaps = np.linalg.norm(points[remaining, 0] - points[best, 0], axis=1) < sides[best] / 2
        group, remaining = remaining[overlaps], remaining[~overlaps]
        (x, y), first_eye, second_eye = area.to_pixels(np.average(points[group], axis=0, weights=scores[group]))
        side = np.average(sides[group], weights=scores[group]) * area.side / 2 * MARGIN
        found.append(Square(float(x), float(y), float(side), float(np.arctan2(*(second_eye - first_eye)[::-1]))))
    return found
