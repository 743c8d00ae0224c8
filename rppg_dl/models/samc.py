"""Tulyakov, Alameda-Pineda, Ricci, Yin, Cohn and Sebe (2016), Self-adaptive matrix completion for heart rate
estimation from face videos under realistic conditions."""

from torch import Tensor

from rppg_dl.dsp.colour import chrominance
from rppg_dl.dsp.completion import Completion, roughness_kernel
from rppg_dl.dsp.filters import hamming_kernel, moving_spread
from rppg_dl.dsp.segments import EPSILON, spread
from rppg_dl.dsp.separation import principal_components, signed_like
from rppg_dl.dsp.spectra import welch
from rppg_dl.models.base import Batch, Prediction
from rppg_dl.models.parts.options import between, one_of, whole
from rppg_dl.models.parts.windowed import WELCH_S, Windowed, steady
from rppg_dl.traces.kinds.grid import Grid

LOCAL_S = 1.0
"""The stretch over which the prior measures a cell's standard deviation."""
SMOOTHING_FILTER_S = 2.0


class Samc(Windowed):
    """The first singular vector of a low-rank matrix that completes the cells' chrominance where it is disturbed."""

    roughness: Tensor

    def __init__(
        self,
        mask: str = "adaptive",
        percentile: float = 100.0,
        nu: float = 0.0357,
        gamma: float = 0.01,
        mu: float = 0.0011,
        beta: float = 0.0005,
        sigma: float = 1.5,
        scale: float = 0.005,
        rho: float = 1.0,
        iterations: int = 20,
        levelling: float = 0.75,
        singular_vector: bool = True,
        area: str = "face",
        rows: int = 4,
        columns: int = 5,
        low_hz: float = 0.75,
        high_hz: float = 4.0,
    ) -> None:
        super().__init__(low_hz, high_hz, fft=True)
        self.needs = (Grid(area, rows, columns),)
        self.adaptive = one_of("mask", mask, ("adaptive", "fixed")) == "adaptive"
        self.percentile = between("percentile", percentile, 1, 100)
        self.sigma, self.scale = between("sigma", sigma, 0.01, 100), between("scale", scale, 1e-6, 100)
        self.iterations = whole("iterations", iterations, 1, 1000)
        self.levelling, self.singular_vector = between("levelling", levelling, 0, 4), singular_vector
        weights = {"nu": nu, "gamma": gamma, "mu": mu, "beta": beta}
        self.completion = Completion(
            **{name: between(name, value, 0, 10) for name, value in weights.items()}, rho=between("rho", rho, 0.01, 100)
        )
        taps = hamming_kernel(self.sample_rate, low_hz, high_hz, round(SMOOTHING_FILTER_S * self.sample_rate))
        self.register_buffer("roughness", roughness_kernel(taps).float(), persistent=False)

    def forward(self, traces: Batch) -> Prediction:
        low_rank, _ = self.complete(traces["grid"])
        pulse = low_rank.mean(1)
        if self.singular_vector:
            pulse = signed_like(principal_components(low_rank, 1)[:, 0], pulse)
        spectrum = welch(pulse, self.sample_rate, round(WELCH_S * self.sample_rate))
        return steady(pulse, spectrum.peaks(*self.band).strongest())

    def complete(self, cells: Tensor) -> tuple[Tensor, Tensor]:
        """The low-rank chrominance and the mask of trusted entries, each (batch, cells, T), from the grid's colours."""
        x, y = chrominance(self.relative_change(cells.movedim(1, -1)))
        observed = self.levelled(x - spread(x) / spread(y) * y, self.levelling)
        local = moving_spread(observed, round(LOCAL_S * self.sample_rate))
        # Each cell is measured by its own usual spread. Otherwise the first singular vector is the noisiest cell.
        usual = local.quantile(0.5, dim=-1, keepdim=True) + EPSILON
        prior = (-local / usual / self.sigma).exp()
        first = prior >= prior.quantile(1 - self.percentile / 100, dim=1, keepdim=True)
        return self.completion(
            self.scale * observed / usual, first, prior if self.adaptive else None, self.roughness, self.iterations
        )
