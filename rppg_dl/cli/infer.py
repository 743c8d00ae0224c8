"""Measures the heart rate in videos.

usage: rppg-dl infer VIDEO... [key=value ...] [model.OPTION=value ...]

A VIDEO is a file or a folder of numbered images. The exit status is 1 if one could not be measured at all.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from rppg_dl.cli import arguments as args
from rppg_dl.cli.main import complain
from rppg_dl.errors import RppgError
from rppg_dl.files import check_output
from rppg_dl.inference import Result, saving
from rppg_dl.inference.loading import load_pipeline
from rppg_dl.inference.pipeline import Pipeline
from rppg_dl.progress import progress_bar
from rppg_dl.readout.spans import check_window
from rppg_dl.video import open_video

PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")


@dataclass(frozen=True)
class Options:
    model: str | None = None
    """a model's name; by default the best one"""
    checkpoint: Path | None = None
    """a trained or exported model, instead of model="""
    window: float = 10.0
    """seconds per reading"""
    hop: float | None = None
    """seconds between readings; by default a whole window"""
    output: Path | None = None
    """a .json or .csv file for the results"""
    plot: Path | None = None
    """a .png, .pdf or .svg file; numbered if there are several videos"""
    face: int | None = None
    """which face, counting from 1 at the left; by default the largest"""
    fps: float | None = None
    """the frame rate of an image folder, or of a file whose clock is wrong"""
    device: str | None = None
    """a torch device; by default CUDA where there is one"""
    reader: str = "auto"
    """auto, pyav or decord"""


def main(arguments: list[str]) -> int:
    if args.wants_help(arguments):
        print(f"{__doc__}\n{args.describe(Options)}")
        return 0
    videos, given = args.split(arguments)
    model_options = args.take_group("model", given)
    options = args.parse(Options, given)
    if not videos:
        raise RppgError("No video was given. Try: rppg-dl infer face.mp4")
    check_window(options.window, options.hop)
    plots = _numbered(options.plot, len(videos))
    inputs = [*videos, *filter(None, [options.checkpoint])]
    check_output(options.output, saving.SUFFIXES, inputs)
    for plot in plots:
        check_output(plot, PLOT_SUFFIXES, inputs)

    pipeline = load_pipeline(
        options.model, options.checkpoint, face=options.face, device=options.device, **model_options
    )
    entries: list[dict[str, Any]] = []
    try:
        for video, plot in zip(videos, plots, strict=True):
            try:
                entries.append(_measure(video, pipeline, options, plot).to_dict())
            except RppgError as error:
                complain(error)
                entries.append(saving.failure(video, error))
    finally:
        # A typo in the only video's name must not replace an earlier result.
        if options.output and any("model" in entry for entry in entries):
            saving.save_results(options.output, entries, batch=len(videos) > 1)
    return 0 if all(any(w["heart_rate_bpm"] for w in entry["windows"]) for entry in entries) else 1


def _measure(name: str, pipeline: Pipeline, options: Options, plot: Path | None) -> Result:
    video = open_video(name, fps=options.fps, reader=options.reader)
    with progress_bar() as bar:
        task = bar.add_task(Path(name).name, total=video.duration())
        traces = pipeline.extract(video, lambda seconds: bar.update(task, completed=seconds))
    result = pipeline.conclude(video, traces, options.window, options.hop)
    for warning in result.warnings:
        complain(warning, "warning")
    if not any(window.heart_rate_bpm for window in result.windows):
        complain(f"{name}: {result.reason}")
        return result
    show(result)
    if plot:
        from rppg_dl.inference.plot import save_plot

        save_plot(plot, result, video, traces, pipeline)
    return result


def show(result: Result) -> None:
    table = Table(box=None, header_style="bold")
    for heading in ("Window (s)", "Rate (bpm)", "Confidence", "Reliable"):
        table.add_column(heading, justify="right")
    for window in result.windows:
        rate = "no face" if window.heart_rate_bpm is None else f"{window.heart_rate_bpm:.1f}"
        cells = f"{window.start_s:g}-{window.end_s:g}", rate, f"{window.confidence:.2f}"
        table.add_row(*cells, "yes" if window.reliable else "no", style=None if window.reliable else "dim")
    console = Console(highlight=False)
    console.print(Text(f"{result.video} ({result.model})", "bold"), soft_wrap=True)
    console.print(table)
    if result.heart_rate_bpm is None:
        console.print(Text.assemble(("Cannot tell. ", "bold yellow"), result.reason or ""), soft_wrap=True)
    else:
        count = f" ({sum(window.reliable for window in result.windows)} of {len(result.windows)} windows reliable)"
        console.print(Text.assemble((f"Heart rate: {result.heart_rate_bpm:.1f} bpm", "bold green"), count))


def _numbered(path: Path | None, count: int) -> list[Path | None]:
    if path is None or count == 1:
        return [path] * count
    return [path.with_stem(f"{path.stem}-{number}") for number in range(1, count + 1)]
