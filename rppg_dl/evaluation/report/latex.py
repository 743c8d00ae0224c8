"""Tables as LaTeX, for the booktabs package."""

import re
from collections.abc import Iterable, Sequence

from rppg_dl.evaluation.report.layout import MISSING, Table

ESCAPES = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    MISSING: "--",
}
# At the start of a row, these would be read as arguments of the line break or the rule before it.
ESCAPES |= {character: f"{{{character}}}" for character in "[]*"}


def escape(text: str) -> str:
    return "".join(ESCAPES.get(character, character if character.isprintable() else " ") for character in text)


def latex(tables: Iterable[Table]) -> str:
    return "\n".join([r"% Needs \usepackage{booktabs}. Rates and errors are in bpm.", *map(_table, tables)])


def _table(table: Table) -> str:
    alignment = "l" * table.text_columns + "r" * (len(table.headings) - table.text_columns)
    lines = [
        r"\begin{table*}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{escape(table.caption)}.}}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        _row(table.headings, len(table.headings)),
        r"\midrule",
        *(_row(row, table.text_columns) for row in table.cells),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table*}",
    ]
    return "\n".join(lines) + "\n"


def _row(cells: Sequence[str], text_columns: int) -> str:
    numbers = (re.sub(r"-(?=\d)", "$-$", escape(cell)) for cell in cells[text_columns:])
    return " & ".join([*map(escape, cells[:text_columns]), *numbers]) + r" \\"
