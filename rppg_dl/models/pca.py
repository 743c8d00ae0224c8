"""Lewandowska, Rumiński, Kocejko and Nowak (2011), Measuring pulse rate with a webcam."""

from rppg_dl.dsp.colour import face_colour
from rppg_dl.dsp.separation import principal_components, signed_like
from rppg_dl.dsp.spectra import most_periodic
from rppg_dl.models.base import Batch, Prediction
from rppg_dl.models.parts.windowed import Windowed


class Pca(Windowed):
    """The most periodic principal component of the face's band-passed colour."""

    def __init__(self, low_hz: float = 0.75, high_hz: float = 4.0) -> None:
        super().__init__(low_hz, high_hz)

    def forward(self, traces: Batch) -> Prediction:
        change = self.bandpass(face_colour(traces["regions"]))
        component = most_periodic(principal_components(change, 3), self.sample_rate, *self.band)
        return Prediction(signed_like(component, -change[:, 1]))
