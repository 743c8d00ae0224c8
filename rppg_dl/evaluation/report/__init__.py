"""Results as files and on the terminal."""

import math
from dataclasses import asdict, fields
from html import escape
from pathlib import Path
from typing import Any

from rppg_dl.evaluation.results import Results
from rppg_dl.evaluation.scoring import Score
from rppg_dl.files import write_json, write_text
from rppg_dl.tables import write_csv


def publish(results: Results, folder: Path, logger: Any = None) -> None:
    rows = [{k: None if isinstance(v, float) and math.isnan(v) else v for k, v in r.items()} for r in results.metrics]
    write_json(folder / "metrics.json", rows)
    columns = [field.name for field in fields(Score) if field.name != "conditions"]
    write_csv(folder / "predictions.csv", columns, map(asdict, results.scores.rows))
    write_csv(folder / "tables" / "breakdown.csv", list(results.breakdown[0]), results.breakdown)
    write_csv(folder / "tables" / "failures.csv", ("dataset", "recording", "reason"), map(asdict, results.failures))
    text = "\n".join(
        f"{r['dataset']} {r['window_s']} {r['model']:16} MAE {r['mae']:.2f} coverage {r['coverage']:.2f}" for r in rows
    )
    write_text(folder / "report.html", f"<!doctype html><pre>{escape(text)}</pre>")
    print(text)
