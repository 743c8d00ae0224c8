"""Verkruysse, Svaasand and Nelson (2008), Remote plethysmographic imaging using ambient light."""

from rppg_dl.dsp.colour import face_colour
from rppg_dl.dsp.filters import Bandpass
from rppg_dl.models.base import Batch, Estimator, Prediction


class Green(Estimator):
    """The face's mean green, where haemoglobin absorbs most, band-passed."""

    def __init__(self, low_hz: float = 0.75, high_hz: float = 4.0) -> None:
        super().__init__()
        self.bandpass = Bandpass(self.sample_rate, low_hz, high_hz)

    def forward(self, traces: Batch) -> Prediction:
        green = face_colour(traces["regions"])[:, 1]
        return Prediction(-self.bandpass(green.clamp(min=1).log()))
