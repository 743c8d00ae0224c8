"""Which pixels are skin: by their place on the face, and by their colour."""

import numpy as np

from rppg_dl.face.backend import Floats
from rppg_dl.face.regions import skin_cells
from rppg_dl.video import Pixels

CHROMA = [1, 2]
CHROMA_RANGES = [0, 256, 0, 256]
BINS = 128
BLUR_BINS = 2.0
MEMORY = 0.9
"""The weight that earlier frames keep at each lesson, so that the histograms follow a change of light."""


def skin_mask(image: Pixels, landmarks: Floats) -> Pixels:
    """(height, width): 1 inside the skin cells of a face with (468, 3) landmarks, else 0."""
    import cv2

    mask = np.zeros(image.shape[:2], np.uint8)
    for outline in skin_cells().outlines(landmarks):
        cv2.fillConvexPoly(mask, outline.astype(np.int32), (1,))
    return mask


class SkinColours:
    """The chance that a Cb-Cr colour is skin (Wang et al. 2018, equation 6), learned from the video itself."""

    def __init__(self) -> None:
        self._counts = np.zeros((2, BINS, BINS), np.float32)
        self._chances = np.zeros((BINS, BINS), np.float32)

    def learn(self, image: Pixels, landmarks: Floats) -> None:
        """Counts the colours of the face's skin cells, and of the whole frame."""
        import cv2

        colours = cv2.cvtColor(image, cv2.COLOR_RGB2YCrCb)
        masks = skin_mask(image, landmarks), None
        self._counts *= MEMORY
        self._counts += np.stack([cv2.calcHist([colours], CHROMA, mask, [BINS] * 2, CHROMA_RANGES) for mask in masks])
        skin, total = (cv2.GaussianBlur(counts, (0, 0), BLUR_BINS) for counts in self._counts)
        ratio = skin / np.maximum(total, 1e-3)
        # The cells hold only part of the frame's skin. That part is the ratio's mean over them (Elkan and Noto 2008).
        labelled = (ratio * skin).sum() / max(skin.sum(), 1e-3)
        self._chances = np.minimum(ratio / max(labelled, 1e-3), 1).astype(np.float32)

    def chances(self, image: Pixels) -> Pixels:
        """(height, width), with 255 for certain skin."""
        import cv2

        colours = cv2.cvtColor(image, cv2.COLOR_RGB2YCrCb)
        return np.asarray(cv2.calcBackProject([colours], CHROMA, self._chances, CHROMA_RANGES, 255), np.uint8)
