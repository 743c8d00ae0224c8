"""Irani, Nasrollahi and Moeslund (2014), Improved pulse detection from head motions using DCT."""

from torch import Tensor

from rppg_dl.dsp.filters import moving_average
from rppg_dl.dsp.separation import principal_components
from rppg_dl.models.base import Batch, Prediction
from rppg_dl.models.parts.head_motion import read_by_dct, trajectories
from rppg_dl.models.parts.options import between, whole
from rppg_dl.models.parts.windowed import Windowed, steady
from rppg_dl.traces import Trace
from rppg_dl.traces.kinds.corners import Corners


class Irani(Windowed):
    """The principal component of the corners' vertical motion that a few DCT coefficients describe best."""

    needs: tuple[Trace, ...] = (Corners(),)

    def __init__(self, components: int = 5, trend_s: float = 10.0, low_hz: float = 0.75, high_hz: float = 5.0) -> None:
        super().__init__(low_hz, high_hz, order=8, fft=True)
        self.components = whole("components", components, 1, 20)
        self.trend = round(between("trend_s", trend_s, 1, 60) * self.sample_rate)

    def forward(self, traces: Batch) -> Prediction:
        heights = self.heights(traces)
        motion = self.bandpass(heights - moving_average(heights, self.trend))
        return steady(*read_by_dct(principal_components(motion, self.components), self.sample_rate, self.band))

    def heights(self, traces: Batch) -> Tensor:
        """(batch, points, T) pixels."""
        return trajectories(traces["corners"], traces["present"])
