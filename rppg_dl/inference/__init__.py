"""From a video to a result. Importing this does not import torch."""

from rppg_dl.inference.estimate import estimate
from rppg_dl.inference.result import Result
from rppg_dl.inference.stream import LiveReading, Stream

__all__ = ["LiveReading", "Result", "Stream", "estimate"]
