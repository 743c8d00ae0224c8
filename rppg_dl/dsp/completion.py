"""Self-adaptive matrix completion by ADMM. Symbols and equation numbers are those of Tulyakov et al. (2016)."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from rppg_dl.dsp.filters import fft_convolve
from rppg_dl.dsp.separation import principal_axes

SOLVER_TOLERANCE = 1e-5
MAX_ROUGHNESS = 1.1
"""No eigenvalue of L is larger, as long as the band-pass's gain stays between 0 and 1, give or take its ripple."""


def roughness_kernel(bandpass: Tensor) -> Tensor:
    """One row of the banded L, for which `e L e'` is the energy of `e` that a symmetric kernel does not pass."""
    stop = -bandpass
    stop[len(stop) // 2] += 1
    return fft_convolve(torch.nn.functional.pad(stop, (len(stop) // 2,) * 2), stop)


@dataclass(frozen=True)
class Completion:
    """Every matrix is (..., regions, T). No step costs more than T log T."""

    nu: float
    gamma: float
    mu: float
    beta: float
    rho: float

    def __call__(
        self, observed: Tensor, mask: Tensor, prior: Tensor | None, roughness: Tensor, iterations: int
    ) -> tuple[Tensor, Tensor]:
        """The low-rank estimate E and the final mask, from C and a first mask. Without a prior the mask is fixed."""
        # A burst in the starting point would take many iterations to shrink away, so what the prior rejects stays out.
        low_rank = smooth = observed * (mask if prior is None else mask & self.mask_step(observed, observed, prior))
        multipliers = torch.zeros_like(observed)
        for _ in range(iterations):
            low_rank = self.low_rank_step(smooth, multipliers)
            if prior is not None:
                mask = self.mask_step(smooth, observed, prior)
            smooth = self.smooth_step(low_rank, multipliers, mask, observed, roughness)
            multipliers = multipliers + self.rho * (low_rank - smooth)
        return low_rank, mask

    def low_rank_step(self, smooth: Tensor, multipliers: Tensor) -> Tensor:
        """Equation 7: shrinks the singular values, which the small Gram matrix gives faster than an SVD."""
        target = smooth - multipliers / self.rho
        squares, left = principal_axes(target)
        kept = (1 - self.nu / self.rho * squares.clamp(min=1e-30).rsqrt()).clamp(min=0)
        return (left * kept[..., None, :]) @ left.mT @ target

    def mask_step(self, smooth: Tensor, observed: Tensor, prior: Tensor) -> Tensor:
        """Equation 10."""
        return (smooth - observed).square() + self.mu * (1 - 2 * prior) < self.beta

    def smooth_step(
        self, low_rank: Tensor, multipliers: Tensor, mask: Tensor, observed: Tensor, roughness: Tensor
    ) -> Tensor:
        """Equation 13 for all rows at once, by Jacobi sweeps in which L is a convolution.

        Each sweep shrinks the error by at least `shift / (rho + shift)`, so their number is known beforehand.
        """
        shift = self.gamma * MAX_ROUGHNESS
        weights = 2 * mask.to(observed.dtype)
        target, diagonal = weights * observed + self.rho * low_rank + multipliers, weights + self.rho + shift
        sweeps = math.ceil(math.log(SOLVER_TOLERANCE) / math.log(shift / (self.rho + shift))) if shift else 1
        smooth = target / diagonal
        for _ in range(sweeps - 1):
            smooth = (target + shift * smooth - 2 * self.gamma * fft_convolve(smooth, roughness)) / diagonal
        return smooth
