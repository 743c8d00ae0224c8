"""MMPD and mini-MMPD (Tang et al. 2023)."""

from contextlib import suppress
from pathlib import Path
from statistics import mode

import numpy as np

from rppg_dl.datasets.base import Dataset, Recording
from rppg_dl.datasets.parsing.folders import find_files, listing
from rppg_dl.datasets.parsing.lazy import lazy_reference, reading
from rppg_dl.datasets.parsing.matlab import MatVideo, read_mat
from rppg_dl.errors import RppgError
from rppg_dl.reference import Reference

FPS = 30
CONDITIONS = {
    "light": "light",
    "motion": "motion",
    "exercise": "exercise",
    "skin_color": "skin_tone",
    "gender": "sex",
    "glasser": "glasses",
    "hair_cover": "hair_cover",
    "makeup": "makeup",
}
SPELLINGS = {
    "true": "yes",
    "false": "no",
    "nature": "natural",
    "stationary": "still",
    "stationary (after exercise)": "still",
    "watching videos": "walking",
}


class Mmpd(Dataset):
    def recordings(self) -> list[Recording]:
        subjects: dict[str, dict[Path, dict[str, str]]] = {}
        for path, match in find_files(self.root, r"p(\d+)_\d+\.mat"):
            subjects.setdefault(f"subject{int(match[1])}", {})[path] = _read_conditions(path)
        found = []
        for subject, clips in subjects.items():
            # One clip of subject 24 gives another skin type and sex than the other nineteen.
            votes = {trait: [clip[trait] for clip in clips.values() if trait in clip] for trait in ("skin_tone", "sex")}
            person = {trait: mode(values) for trait, values in votes.items() if values}
            for path, conditions in clips.items():
                video, reference = MatVideo(path, "video", FPS), lazy_reference(_read_ppg, path)
                found.append(Recording(self.name, subject, path.stem, video, reference, conditions | person))
        return listing(self, found, "subject1/p1_0.mat")


def _read_conditions(path: Path) -> dict[str, str]:
    """Empty for a damaged file, which will speak up when it is used."""
    with suppress(RppgError), reading(path):
        return {CONDITIONS[name]: _word(value) for name, value in read_mat(path, *CONDITIONS).items()}
    return {}


def _word(value: object) -> str:
    while isinstance(value, np.ndarray):
        value = value.flat[0]
    word = str(value).strip().lower().removesuffix(".0")
    return SPELLINGS.get(word, word)


def _read_ppg(path: Path) -> Reference:
    ppg = read_mat(path, "GT_ppg")["GT_ppg"].ravel()
    return Reference("ppg", np.arange(len(ppg)) / FPS, ppg)
