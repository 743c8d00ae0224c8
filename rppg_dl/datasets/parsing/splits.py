"""The names that people give to splits."""

import re

SPELLINGS = {
    "train": ("train", "training"),
    "val": ("val", "valid", "validation", "dev"),
    "test": ("test", "testing"),
}


def split_name(text: str) -> str | None:
    """`train`, `val`, `test` or `fold<n>`; None for anything else."""
    if fold := re.fullmatch(r"fold[ _-]?(\d{1,3})", text.lower()):
        return f"fold{int(fold[1])}"
    return next((split for split, spellings in SPELLINGS.items() if text.lower() in spellings), None)
