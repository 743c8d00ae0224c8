"""The figures of one data set, as SVG."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rppg_dl.evaluation.report.layout import Section, number
from rppg_dl.evaluation.scoring import Score
from rppg_dl.evaluation.summary import RATE_BAND, column, errors, grouped

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"]
"""From Okabe and Ito's palette, which stays distinct under colour blindness."""
GREY = "#9aa0a8"
WIDTH_IN = 10.0
MOST_VECTOR_POINTS = 1000
STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "rppg-dl",
    "text.parse_math": False,
    "text.usetex": False,
}


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    svg: str


def draw(section: Section) -> list[Plot]:
    scores = [s for s in section.results.scores.rows if (s.dataset, s.window_s) == (section.dataset, section.length)]
    plots = []
    # The text stays text, so a glyph that Matplotlib's font lacks is drawn by the viewer's.
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for name, (paint, caption) in FIGURES.items():
            text = io.StringIO()
            paint(section, scores).savefig(text, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
            plots.append(Plot(name, f"{section.title}. {caption}", text.getvalue()))
    return plots


def scatter(section: Section, scores: Sequence[Score]) -> Figure:
    figure, panels = _panels(len(section.models), 5, 2.0, "Reference (bpm)", "Predicted (bpm)")
    rates = np.r_[column(scores, "reference_bpm"), column(scores, "predicted_bpm")]
    limits, by_model = (rates.min() - 5, rates.max() + 5), grouped(scores, "model")
    for axes, row in zip(panels, section.metrics, strict=True):
        own = by_model[row["model"],]
        axes.plot(limits, limits, color="black", linewidth=0.6)
        _points(axes, column(own, "reference_bpm"), column(own, "predicted_bpm"), own)
        axes.set(xlim=limits, ylim=limits, title=f"{_short(row['model'])}\nr {number(row['pearson_r'])}")
    return figure


def bland_altman(section: Section, scores: Sequence[Score]) -> Figure:
    figure, panels = _panels(len(section.models), 5, 2.0, "Mean of the two (bpm)", "Error (bpm)")
    by_model = grouped(scores, "model")
    for axes, row in zip(panels, section.metrics, strict=True):
        own, reach = by_model[row["model"],], 1.96 * row["sd"]
        _points(axes, column(own, "reference_bpm") + errors(own) / 2, errors(own), own)
        for level, style in ((row["me"], "-"), (row["me"] - reach, "--"), (row["me"] + reach, "--")):
            axes.axhline(level, color="black", linewidth=0.6, linestyle=style)
        axes.set_title(f"{_short(row['model'])}\n{number(row['me'], 1)} \N{PLUS-MINUS SIGN} {number(reach, 1)}")
    return figure


def error_by_rate(section: Section, scores: Sequence[Score]) -> Figure:
    figure, (axes,) = _panels(1, 1, 2.6, "Reference (bpm)", "MAE (bpm)")
    rows = [row for row in section.among(section.results.breakdown) if row["condition"] == RATE_BAND]
    colours = dict(zip(section.featured(5), COLOURS, strict=False)) | {section.results.constants[0]: GREY}
    bands, width = {row["value"]: row["windows"] for row in rows}, 0.8 / len(colours)
    bars: list = []
    for index, (model, colour) in enumerate(colours.items()):
        heights = [row["mae"] for row in rows if row["model"] == model]
        bars.append(axes.bar(np.arange(len(bands)) - 0.4 + (index + 0.5) * width, heights, width, color=colour))
        axes.bar_label(bars[-1], fmt="%.1f", fontsize=7)
    axes.set_xticks(range(len(bands)), [f"{band}\nn = {count}" for band, count in bands.items()])
    figure.legend(bars, map(_short, colours), loc="outside upper center", ncols=len(bars))
    return figure


def rate_over_time(section: Section, scores: Sequence[Score]) -> Figure:
    models, by_recording = section.featured(3), grouped(scores, "recording", "model")
    ranked = [rows[models[0]]["recording"] for rows in section.recordings(models)]
    shown = [ranked[round(index)] for index in np.linspace(0, len(ranked) - 1, min(6, len(ranked)))]
    figure, panels = _panels(len(shown), 3, 1.9, "Time (s)", "Rate (bpm)", shared=False)
    for axes, recording in zip(panels, shown, strict=True):
        windows = by_recording[recording, models[0]]
        start, end, truth = column(windows, "start_s"), column(windows, "end_s"), column(windows, "reference_bpm")
        marks: list = [axes.hlines(truth, start, end, color="black", linewidth=1.2)]
        for model, colour, marker in zip(models, COLOURS, "os^", strict=False):
            guesses = column(by_recording[recording, model], "predicted_bpm")
            marks += axes.plot((start + end) / 2, guesses, marker, color=colour, markersize=5, markerfacecolor="none")
        low, high = axes.get_ylim()
        axes.set(title=_short(recording, 36), ylim=(min(low, truth.min() - 5), max(high, truth.max() + 5)))
    figure.legend(marks, ["reference", *map(_short, models)], loc="outside upper center", ncols=len(marks))
    return figure


FIGURES: dict[str, tuple[Callable[[Section, Sequence[Score]], Figure], str]] = {
    "scatter": (scatter, "Predicted against reference rate. Blue windows are flagged reliable, and grey ones are not."),
    "bland-altman": (bland_altman, "Bland-Altman plots, with the mean error and the 95% limits of agreement."),
    "error-by-rate": (error_by_rate, "Error by band of the reference rate."),
    "rate-over-time": (rate_over_time, "Rate over time, in recordings evenly spaced from the worst to the best."),
}


def _panels(
    count: int, most_columns: int, height_in: float, x: str, y: str, shared: bool = True
) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)
    width_in = WIDTH_IN * min(1, (columns + 0.5) / most_columns)
    figure = Figure(figsize=(width_in, height_in * rows + 0.5), layout="constrained")
    grid = list(figure.subplots(rows, columns, sharex=shared, sharey=shared, squeeze=False).flat)
    for index in range(count, len(grid)):
        grid[index].remove()
        grid[index - columns].tick_params(labelbottom=True)
    figure.supxlabel(x, fontsize="medium")
    figure.supylabel(y, fontsize="medium")
    return figure, grid[:count]


def _points(axes: Axes, x: np.ndarray, y: np.ndarray, scores: Sequence[Score]) -> None:
    colours = np.where(column(scores, "reliable"), COLOURS[0], GREY)
    many = len(x) > MOST_VECTOR_POINTS
    axes.scatter(x, y, s=4 if many else 14, c=colours, alpha=0.7, linewidths=0, rasterized=many)


def _short(name: str, most: int = 24) -> str:
    name = "".join(character if character.isprintable() else " " for character in name)
    return name if len(name) <= most else f"{name[: most // 2]}\N{HORIZONTAL ELLIPSIS}{name[1 - most // 2 :]}"
