"""Checks of a model's options. `create_model` turns their errors into one line for the user."""

from collections.abc import Iterable
from typing import TypeVar

Number = TypeVar("Number", int, float)


def between(name: str, value: Number, low: float, high: float) -> Number:
    if not isinstance(value, int | float) or not low <= value <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}")
    return value


def whole(name: str, value: int, low: int, high: int) -> int:
    if not isinstance(value, int) or not low <= value <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high}")
    return value


def one_of(name: str, value: str, choices: Iterable[str]) -> str:
    if value not in (known := list(choices)):
        raise ValueError(f"{name} must be one of {', '.join(known)}")
    return value
