"""UBFC-Phys (Meziati Sabour et al. 2021)."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from rppg_dl.datasets.base import Dataset, Recording
from rppg_dl.datasets.parsing.folders import file_in, find_folders, listing
from rppg_dl.datasets.parsing.lazy import lazy_reference
from rppg_dl.datasets.parsing.text import read_series, read_text
from rppg_dl.errors import RppgError
from rppg_dl.reference import Reference
from rppg_dl.video import VideoFile

BVP_HZ = 64
TASKS = {"T1": ("rest", "still"), "T2": ("speech", "talking"), "T3": ("arithmetic", "talking")}
INFO = {"m": ("sex", "male"), "f": ("sex", "female"), "test": ("group", "test"), "ctrl": ("group", "control")}


class UbfcPhys(Dataset):
    def recordings(self) -> list[Recording]:
        found = (each for folder, _ in find_folders(self.root, r"s\d+") for each in self._tasks(folder))
        return listing(self, found, "s1/vid_s1_T1.avi and s1/bvp_s1_T1.csv")

    def _tasks(self, folder: Path) -> Iterator[Recording]:
        subject, person = folder.name, {}
        with suppress(RppgError):
            words = read_text(file_in(folder, f"info_{subject}.txt")).lower().split()
            person = dict(INFO[word] for word in words if word in INFO)
        for code, (task, motion) in TASKS.items():
            name = f"{subject}_{code}"
            video = file_in(folder, f"vid_{name}.avi", f"*{code}*.avi")
            labels = file_in(folder, f"bvp_{name}.csv", f"bvp*{code}*.csv")
            if video.exists() or labels.exists():
                conditions = {"task": task, "motion": motion} | person
                yield Recording(
                    self.name, subject, name, VideoFile(video), lazy_reference(_read_bvp, labels), conditions
                )


def _read_bvp(path: Path) -> Reference:
    return Reference("ppg", *read_series(path, BVP_HZ))
