"""Numbers as people write them: with decimal points or commas, grouped digits and units."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from rppg_dl.datasets.parsing.table import NUMBER, Table

MISSING = {"", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
DECORATION = re.compile(r"^'|(?<=\d)[\s'\u2019](?=\d{3}\b)|(?<=\d)\s*(?:bpm|hz|fps)$", re.IGNORECASE)
# 1,234 and 1.234 are the only forms that can be read both ways.
TWO_WAYS = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")
GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{other}\d{{3}})+(?:\{mark}\d*)?") for mark, other in (".,", ",.")}
CLOCK = re.compile(r"(?:(\d{1,3}):)?(\d{1,3}):(\d\d(?:[.,]\d+)?)")


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(_bare(cell)))


def numbers(table: Table, column: int, rows: Iterable[int] | None = None, clock: bool = False) -> NDArray[np.float64]:
    """A column's values, NaN where a cell is empty or its row not among `rows`. `clock` also takes h:mm:ss."""
    if rows is None and (plain := _plain([row[column] for row in table.rows])) is not None:
        return plain
    cells = {row: _bare(table.rows[row][column]) for row in (range(len(table.rows)) if rows is None else rows)}
    mark = _decimal_mark(cells.values()) or _usual_mark(table, cells)
    values = np.full(len(table.rows), np.nan)
    for row, cell in cells.items():
        if cell.lower() in MISSING:
            continue
        if clock and (time := CLOCK.fullmatch(cell)):
            values[row] = 3600 * int(time[1] or 0) + 60 * int(time[2]) + float(time[3].replace(",", "."))
        elif math.isfinite(value := _number(cell, mark)):
            values[row] = value
        else:
            like = f" with {mark!r} as its decimal mark" if NUMBER.fullmatch(cell) else ""
            raise table.error(row, f"{cell[:40]!r} is not a number{like}. Correct it, or leave the cell empty.")
    return values


def _plain(cells: list[str]) -> NDArray[np.float64] | None:
    """The quick way, for a column as a program writes it."""
    try:
        values = np.array(cells, dtype=np.float64)
    except ValueError:
        return None
    settled = not any("." in cell for cell in cells) or _decimal_mark(cells) == "."
    return values if settled and not np.isinf(values).any() else None


def _bare(cell: str) -> str:
    return DECORATION.sub("", unicodedata.normalize("NFKC", cell))


def _number(cell: str, mark: str) -> float:
    cell = cell.replace("\u2212", "-")
    other = "," if mark == "." else "."
    if not NUMBER.fullmatch(cell) or (other in cell and not GROUPED[mark].fullmatch(cell)) or cell.count(mark) > 1:
        return math.nan
    return float(cell.replace(other, "").replace(mark, "."))


def _decimal_mark(cells: Iterable[str]) -> str | None:
    """That of the first number which can be read only one way."""
    for cell in cells:
        if NUMBER.fullmatch(cell) and not TWO_WAYS.fullmatch(cell) and (marks := re.findall(r"[.,]", cell)):
            return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]
    return None


def _usual_mark(table: Table, cells: dict[int, str]) -> str:
    """For a column that does not settle it: the mark of the other columns, or the one that goes with the delimiter."""
    if (row := next((row for row, cell in cells.items() if TWO_WAYS.fullmatch(cell)), None)) is None:
        return "."
    seen = cells[row][-4]
    expected = _decimal_mark(cell for each in table.rows for cell in each) or ("," if table.delimiter == ";" else ".")
    if seen != expected:
        raise table.error(
            row, f"the {seen!r} in {cells[row]} may mark decimals or thousands. Write it without grouping."
        )
    return seen
