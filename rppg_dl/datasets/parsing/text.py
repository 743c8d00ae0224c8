"""Label files as text, whatever wrote them."""

import codecs
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rppg_dl.datasets.parsing.lazy import reading
from rppg_dl.errors import RppgError

MAX_LABEL_BYTES = 128 * 2**20


def check_size(path: Path, limit: int = MAX_LABEL_BYTES) -> None:
    with reading(path):
        size = path.stat().st_size
    if size > limit:
        raise RppgError(f"{path} is larger than the limit of {limit >> 20} MiB. Check that it is the right file.")
    if size == 0 or not path.is_file():
        raise RppgError(f"{path} is empty, or is not a file. Restore it, or leave the recording out.")


def read_text(path: Path, limit: int = MAX_LABEL_BYTES) -> str:
    check_size(path, limit)
    with reading(path):
        content = path.read_bytes()
        return content.decode("utf-16" if content.startswith(codecs.BOM_UTF16) else "utf-8-sig")


def read_numbers(path: Path, columns: int | None = 1, header: bool = False) -> NDArray[np.float64]:
    """(lines, columns) from a data set's own file of numbers between commas or spaces, under an optional header."""
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if not (cells := line.replace(",", " ").split()):
            continue
        try:
            rows.append([float(cell) for cell in cells])
        except ValueError:
            if not header or rows:
                raise RppgError(f"{path}, line {number}: expected only numbers. Restore the file.") from None
            header = False
            continue
        if len(cells) != (columns := columns or len(cells)):
            raise RppgError(f"{path}, line {number}: expected {columns} numbers, not {len(cells)}. Restore the file.")
    if not rows:
        raise RppgError(f"{path} holds no numbers. Restore the file.")
    return np.array(rows)


def read_series(path: Path, hz: float, header: bool = False) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The seconds from 0 and the values of a file with one number a line, sampled evenly."""
    values = read_numbers(path, header=header)[:, 0]
    return np.arange(len(values)) / hz, values
