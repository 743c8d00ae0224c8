"""Finds recordings in a folder, however deep the archives were unpacked."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from rppg_dl.datasets.base import Dataset, Recording
from rppg_dl.errors import RppgError
from rppg_dl.files import natural_key

STRAY = (".", "__MACOSX")


def walk(root: Path) -> Iterator[tuple[Path, list[str]]]:
    """The root and each folder below it with its files' names, in numerical order. Links are followed once."""
    if not root.is_dir():
        raise RppgError(f"{root} is not a folder. Put the data set there, or point at it with data.root=DIR.")
    seen = set()
    for folder, children, files in os.walk(root.absolute(), followlinks=True):
        if (real := Path(folder).resolve()) in seen:
            children.clear()
            continue
        seen.add(real)
        children[:] = sorted((name for name in children if not name.startswith(STRAY)), key=natural_key)
        yield Path(folder), [name for name in files if not name.startswith(STRAY)]


def find_folders(root: Path, pattern: str) -> list[tuple[Path, re.Match[str]]]:
    """The folders whose paths end in `pattern`, in any case; of two nested ones of one name, the inner."""
    found = {folder: match for folder, _ in walk(root) if (match := _ending(pattern, folder))}
    wrappers = {folder.parent for folder in found if folder.parent.name == folder.name}
    return [(folder, match) for folder, match in found.items() if folder not in wrappers]


def find_files(root: Path, pattern: str) -> list[tuple[Path, re.Match[str]]]:
    """The files whose names match `pattern`, in any case."""
    name = re.compile(pattern, re.IGNORECASE)
    found = [
        (folder / file, match) for folder, files in walk(root) for file in files if (match := name.fullmatch(file))
    ]
    return sorted(found, key=lambda entry: natural_key(entry[0]))


def _ending(pattern: str, path: Path) -> re.Match[str] | None:
    return re.search(f"/(?:{pattern})$", path.as_posix(), re.IGNORECASE)


def file_in(folder: Path, name: str, *fallbacks: str) -> Path:
    """The file of this name in any case, else the only match of a fallback glob, else the path that is missing."""
    if (folder / name).exists():
        return folder / name
    for pattern in (name, *fallbacks):
        found = [p for p in folder.glob("*") if Path(p.name.lower()).match(pattern.lower()) and p.name[0] != "."]
        if len(found) == 1:
            return found[0]
    return folder / name


def listing(dataset: Dataset, recordings: Iterable[Recording], expected: str) -> list[Recording]:
    """The recordings in numerical order. A second copy of one is numbered, for `check-data` to report."""
    found = sorted(recordings, key=lambda recording: natural_key(recording.name))
    if not found:
        raise RppgError(
            f"{dataset.root} holds no {dataset.name} recordings. Point data.root at a folder with {expected}."
        )
    copies: Counter[str] = Counter()
    for index, recording in enumerate(found):
        copies[recording.name] += 1
        if copies[recording.name] > 1:
            found[index] = replace(recording, name=f"{recording.name} ({copies[recording.name]})")
    return found
