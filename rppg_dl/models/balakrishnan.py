"""Balakrishnan, Durand and Guttag (2013), Detecting pulse from head motions in video."""

from torch import Tensor

from rppg_dl.dsp.separation import principal_components
from rppg_dl.dsp.spectra import pick, welch
from rppg_dl.models.base import Batch, Prediction
from rppg_dl.models.parts.head_motion import trajectories
from rppg_dl.models.parts.options import between, whole
from rppg_dl.models.parts.windowed import Windowed, steady
from rppg_dl.traces.kinds.corners import Corners


class Balakrishnan(Windowed):
    """The principal component of the corners' vertical motion that has most power at one rate and its double."""

    needs = (Corners(),)

    def __init__(
        self, components: int = 5, dropped_share: float = 0.25, low_hz: float = 0.75, high_hz: float = 5.0
    ) -> None:
        super().__init__(low_hz, high_hz, order=5, fft=True)
        self.components = whole("components", components, 1, 20)
        self.dropped_share = between("dropped_share", dropped_share, 0, 0.9)

    def forward(self, traces: Batch) -> Prediction:
        motion = self.bandpass(_without_erratic(trajectories(traces["corners"], traces["present"])))
        size = motion.square().sum(1)
        calm = size <= size.quantile(1 - self.dropped_share, dim=-1, keepdim=True)
        components = principal_components(motion, self.components, calm)
        spectrum, bin_hz = welch(components, self.sample_rate), self.sample_rate / motion.shape[-1]
        hz = spectrum.peaks(*self.band).strongest()
        best = (spectrum.share(hz, bin_hz) + spectrum.share(2 * hz, bin_hz)).argmax(-1)
        return steady(pick(components, best), hz.gather(1, best[:, None])[:, 0])


def _without_erratic(heights: Tensor) -> Tensor:
    """Zeroes those of (batch, points, T) whose longest step, in whole pixels, exceeds that of the median point."""
    longest = heights.diff().abs().amax(-1)
    usual = longest.masked_fill(longest == 0, float("nan")).nanmedian(-1, keepdim=True).values
    return heights * (longest.round() <= usual.round())[..., None]
