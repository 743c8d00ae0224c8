"""From a model's output to a rate and a confidence for each window. NumPy only: every runtime shares it."""

from rppg_dl.readout.confidence import Calibration
from rppg_dl.readout.predictor import ModelSpec, Predictor
from rppg_dl.readout.reading import Reading, Window, read
from rppg_dl.readout.spans import Span, window_spans

__all__ = ["Calibration", "ModelSpec", "Predictor", "Reading", "Span", "Window", "read", "window_spans"]
