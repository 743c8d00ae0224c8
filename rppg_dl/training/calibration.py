"""Fits a model's confidence to how often it is right on simulated traces."""

from collections.abc import Iterable

import numpy as np
from pytorch_lightning import Callback, LightningModule, Trainer
from scipy.optimize import minimize

from rppg_dl.face.backend import Floats
from rppg_dl.models import Estimator
from rppg_dl.models.base import Batch
from rppg_dl.models.region_net import RegionNet
from rppg_dl.readout import Calibration
from rppg_dl.readout.confidence import MIN_RELIABLE_COVERAGE, TOLERANCE_BPM
from rppg_dl.readout.reading import read_window
from rppg_dl.readout.spectrum import Spectrum
from rppg_dl.training.simulated import SimulatedDataModule

WINDOWS_S = (3, 4, 6, 10, 14)


def outcomes(model: Estimator, batches: Iterable[Batch]) -> tuple[Floats, Floats]:
    """(windows, terms) evidence and (windows,) whether the rate was right. Without a pulse, no rate is."""
    spec, random, evidence, right = model.spec, np.random.default_rng(0), [], []
    for batch in batches:
        arrays = {name: values.numpy() for name, values in batch.items()}
        outputs = model.predict(arrays)
        for clip, seconds in ((clip, seconds) for clip in range(len(arrays["phase"])) for seconds in WINDOWS_S):
            size = round(seconds * spec.sample_rate)
            start = random.integers(arrays["phase"].shape[1] - size + 1)
            part = np.s_[clip, start : start + size]
            output = {name: values[part] for name, values in outputs.items()}
            reading = read_window(spec, (0, seconds), output, {"present": arrays["present"][part]})
            bpm = reading.window.heart_rate_bpm
            if bpm and reading.evidence and arrays["present"][part].mean() >= MIN_RELIABLE_COVERAGE:
                truth = Spectrum.of(np.sin(arrays["phase"][part]), spec.sample_rate).peak()
                evidence.append(reading.evidence)
                right.append(arrays["beating"][clip] and abs(bpm - truth) < TOLERANCE_BPM)
    return np.array(evidence), np.array(right, dtype=float)


def fit_calibration(evidence: Floats, right: Floats) -> Calibration:
    """Logistic regression, with a weak pull towards zero that keeps unused or separating terms finite."""

    def loss(weights: Floats) -> float:
        scores = evidence @ weights
        return float((np.logaddexp(0, scores) - right * scores).sum() + weights @ weights / 2)

    return Calibration(*minimize(loss, np.zeros(evidence.shape[1])).x.tolist())


class Calibrate(Callback):
    """Before each validation, so that every checkpoint holds the calibration of its own weights."""

    def __init__(self, batches: int) -> None:
        self.batches = batches

    def on_validation_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        model, data = pl_module.model, trainer.datamodule  # type: ignore[attr-defined]
        assert isinstance(model, RegionNet) and isinstance(data, SimulatedDataModule)
        fitted = fit_calibration(*outcomes(model, (data.held_out[number] for number in range(self.batches))))
        model.calibration_weights.copy_(model.calibration_weights.new_tensor(fitted))
