"""Results as JSON or CSV."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rppg_dl.files import write_json
from rppg_dl.inference.result import FORMAT_VERSION
from rppg_dl.tables import write_csv

SUFFIXES = (".json", ".csv")
COLUMNS = ["video", "model", "start_s", "end_s", "heart_rate_bpm", "confidence", "reliable", "reason", "format_version"]


def failure(video: str, error: Exception) -> dict[str, Any]:
    """The entry for a video that could not be read, so that a batch's output accounts for every input."""
    return {
        "format_version": FORMAT_VERSION,
        "video": video,
        "heart_rate_bpm": None,
        "reason": str(error),
        "windows": [],
    }


def save_results(path: Path, results: Sequence[dict[str, Any]], *, batch: bool) -> None:
    """JSON holds one `Result.to_dict()`, or a list of them for a batch. CSV holds a row per window."""
    if path.suffix.lower() == ".json":
        write_json(path, list(results) if batch else results[0])
    else:
        write_csv(path, COLUMNS, [result | window for result in results for window in result["windows"] or [{}]])
