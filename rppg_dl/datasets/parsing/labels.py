"""A user's own label file: a column of PPG, pressure, ECG or rates, with times or a sample rate."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rppg_dl.datasets.parsing.numbers import numbers
from rppg_dl.datasets.parsing.table import Table, column_name, parse_table
from rppg_dl.datasets.parsing.text import read_text
from rppg_dl.errors import RppgError
from rppg_dl.reference import Reference

KIND_NAMES = {
    "ppg": ("ppg", "bvp", "pleth", "pulse_wave"),
    "pressure": ("pressure", "bp", "abp", "blood_pressure", "bp_mmhg"),
    "ecg": ("ecg", "ekg"),
    "rate": ("rate", "hr", "bpm", "heart_rate", "heartrate", "heart_rate_bpm", "hr_bpm", "pulse_rate"),
}
VALUE_NAMES = ("value", "signal", "wave", "waveform")
PER_SECOND = {
    "s": 1,
    "sec": 1,
    "seconds": 1,
    "ms": 1e3,
    "milliseconds": 1e3,
    "us": 1e6,
    "\u03bcs": 1e6,
    "ns": 1e9,
    "min": 1 / 60,
}
TIME_NAMES = (
    *(f"{stem}{unit}" for stem in ("time", "t", "timestamp") for unit in ("", *(f"_{u}" for u in PER_SECOND))),
    "seconds",
    "milliseconds",
)
MAX_START_S = 3600.0
MAX_SETBACK_S = 1.0
MAX_WAVE_STEP_S, MAX_RATE_STEP_S = 0.125, 90.0


@dataclass(frozen=True)
class LabelFormat:
    """What the manifest says of a label file."""

    kind: str | None = None
    column: str | None = None
    sample_rate: float | None = None
    video_start: float | None = None
    """The second on the file's clock at which the first frame was taken."""


def read_labels(path: Path, form: LabelFormat) -> Reference:
    known = {*TIME_NAMES, *VALUE_NAMES, *(name for names in KIND_NAMES.values() for name in names)}
    table = parse_table(read_text(path), path, known | ({column_name(form.column)} if form.column else set()))
    if not table.rows:
        raise RppgError(f"{path} holds no rows of numbers. Check the sensor's export.")
    time = table.find(*TIME_NAMES) if table.header else _unnamed_time(table, form)
    kind, value = _signal(table, form, time)
    values = numbers(table, value)
    if kind == "rate" and len(values) == 1 and time is None:
        return Reference(kind, None, values)
    times = _times(table, form, time, MAX_RATE_STEP_S if kind == "rate" else MAX_WAVE_STEP_S)
    sensor = None if kind == "rate" else table.find(*KIND_NAMES["rate"])
    return Reference(kind, times, values, sensor=None if sensor is None else numbers(table, sensor))


def _unnamed_time(table: Table, form: LabelFormat) -> int | None:
    width = len(table.rows[0])
    if width > 2 or (width == 2 and form.sample_rate):
        raise table.error(0, "it is not clear what these columns hold. Add a header, such as time,ppg or just ppg.")
    return 0 if width == 2 else None


def _signal(table: Table, form: LabelFormat, time: int | None) -> tuple[str, int]:
    """The kind of labels and their column."""
    if form.column:
        if (column := table.find(column_name(form.column))) is None:
            raise table.error(None, f"there is no column {form.column!r}. Correct the manifest's `column`.")
        named = {kind: column for kind, names in KIND_NAMES.items() if column_name(form.column) in names}
        others = [column]
    else:
        kinds = [form.kind] if form.kind else list(KIND_NAMES)
        named = {kind: found for kind in kinds if (found := table.find(*KIND_NAMES[kind])) is not None}
        generic = table.find(*VALUE_NAMES)
        others = [index for index in range(len(table.rows[0])) if index != time] if generic is None else [generic]
    if len(named) > 1:
        named.pop("rate", None)  # Beside a wave, it is the sensor's own reading.
    kinds = [form.kind] if form.kind else list(named)
    if len(kinds) != 1:
        raise table.error(
            None, f"the kind of labels is not clear. Give the manifest a `kind`: {', '.join(KIND_NAMES)}."
        )
    if kinds[0] in named:
        return kinds[0], named[kinds[0]]
    heading = column_name(table.header[others[0]]) if table.header and others else ""
    if len(others) != 1 or (not form.column and any(heading in names for names in KIND_NAMES.values())):
        raise table.error(None, f"no column is clearly the {kinds[0]}. Name it in the manifest's `column`.")
    return kinds[0], others[0]


def _times(table: Table, form: LabelFormat, column: int | None, max_step_s: float) -> NDArray[np.float64]:
    """(rows,) seconds on the video's clock."""
    if column is None:
        if not form.sample_rate:
            raise table.error(None, "there are no times. Add a `time` column, or give the manifest a `sample_rate`.")
        return np.arange(len(table.rows)) / form.sample_rate - (form.video_start or 0)
    words = re.split(r"[\W_]+", table.header[column].casefold()) if table.header else []
    unit = next((PER_SECOND[word] for word in words if word in PER_SECOND), None)
    times = numbers(table, column, clock=unit in (None, 1)) / (unit or 1)
    rows = np.flatnonzero(np.isfinite(times))
    if not len(rows):
        raise table.error(0, "the time column is empty. Fill it, or remove it and give the manifest a `sample_rate`.")
    stamps = times[rows]
    if (setbacks := np.maximum.accumulate(stamps) - stamps > MAX_SETBACK_S).any():
        raise table.error(rows[setbacks.argmax()], "time runs backwards. Sort the rows, and keep one recording a file.")
    steps = np.diff(stamps)
    if (steps > 0).any() and (step := np.median(steps[steps > 0])) > max_step_s:
        raise table.error(
            rows[1], f"steps of {step:g} s are too long. If these are milliseconds, call the column time_ms."
        )
    if form.video_start is None and stamps[0] > MAX_START_S:
        raise table.error(
            rows[0], f"time starts at {stamps[0]:.0f} s. Give the manifest a `video_start`: the first frame's time."
        )
    return times - (form.video_start or 0)
