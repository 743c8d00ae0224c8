"""Exports a model as a folder that measures videos with only onnxruntime, numpy and av.

usage: rppg-dl export [model=NAME | checkpoint=PATH] [output_dir=DIR] [model.OPTION=value ...]
"""

import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

from rppg_dl.cli import arguments as args
from rppg_dl.cli.terminal import Display
from rppg_dl.errors import RppgError


@dataclass(frozen=True)
class Options:
    model: str | None = None
    """a model's name; by default the best one"""
    checkpoint: Path | None = None
    """a trained model, instead of model="""
    output_dir: Path | None = None
    """a new folder, or an earlier export to replace; by default outputs/export/MODEL"""


def main(arguments: list[str]) -> int:
    if args.wants_help(arguments):
        print(f"{__doc__}\n{args.describe(Options)}")
        return 0
    plain, given = args.split(arguments)
    if plain:
        raise RppgError(f"Cannot use {plain[0]!r}. Options are written key=value, such as checkpoint=best.ckpt.")
    model_options = args.take_group("model", given)
    options = args.parse(Options, given)

    from rppg_dl.export.folder import export_model
    from rppg_dl.models.storage import load_model, read_checkpoint

    model = load_model(options.model, options.checkpoint, **model_options)
    config = read_checkpoint(options.checkpoint)[0].get("config", {}) if options.checkpoint else {}
    folder = options.output_dir or Path("outputs", "export", model.name)
    with Display(sys.stderr) as display:
        export_model(model, folder, config.get("provenance"), lambda step: display.draw([f"{step}..."]))
    print(f"Exported {model.name} to {folder}. Its ONNX and torch.export graphs match the original.")
    print(f"Measure a video with: python {shlex.quote(str(folder))} VIDEO")
    return 0
