"""SAMC's steps against dense transcriptions of Tulyakov et al. (2016)."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal

from rppg_dl.dsp.completion import MAX_ROUGHNESS, Completion, roughness_kernel
from rppg_dl.dsp.filters import hamming_kernel

PAPER = Completion(nu=0.0357, gamma=0.01, mu=0.0011, beta=0.0005, rho=1.0)
REGIONS, LENGTH = 6, 90
TAPS = signal.firwin(61, [0.75, 4], pass_zero=False, fs=30)
ROUGHNESS = roughness_kernel(torch.from_numpy(TAPS))
STOP = linalg.convolution_matrix(signal.unit_impulse(61, "mid") - TAPS, LENGTH)
LAPLACIAN = STOP.T @ STOP


def matrices(count, scale):
    return torch.from_numpy(np.random.default_rng(0).normal(0, scale, (count, REGIONS, LENGTH)))


def chances():
    return torch.from_numpy(np.random.default_rng(1).uniform(size=(REGIONS, LENGTH)))


@pytest.mark.parametrize("rho", [0.7, 1.0])
def test_equation_7(rho):
    smooth, multipliers = matrices(2, 0.003)
    left, values, right = np.linalg.svd((smooth - multipliers / rho).numpy(), full_matrices=False)
    shrunk = np.maximum(values - PAPER.nu / rho, 0)
    assert 0 < np.count_nonzero(shrunk) < REGIONS
    assert_allclose(replace(PAPER, rho=rho).low_rank_step(smooth, multipliers), left * shrunk @ right, atol=1e-12)


def test_equation_10_minimises_equation_9():
    (smooth, observed), prior = matrices(2, 0.02), chances()
    costs = [(smooth - observed) ** 2 * m + PAPER.mu * (m - prior) ** 2 - PAPER.beta * m for m in (0, 1)]
    best = np.argmin(costs, axis=0)
    assert 0.2 < best.mean() < 0.8
    assert_array_equal(PAPER.mask_step(smooth, observed, prior), best)


@pytest.mark.parametrize(("gamma", "rho"), [(0.01, 1.0), (0.0, 1.0), (3.0, 0.2)])
def test_equation_13(gamma, rho):
    (low_rank, multipliers, observed), mask = matrices(3, 1), chances() > 0.3
    expected = [
        np.linalg.solve(2 * np.diag(m) + 2 * gamma * LAPLACIAN + rho * np.eye(LENGTH), 2 * m * c + rho * e + z)
        for m, c, e, z in zip(*(x.numpy() for x in (mask, observed, low_rank, multipliers)), strict=True)
    ]
    found = replace(PAPER, gamma=gamma, rho=rho).smooth_step(low_rank, multipliers, mask, observed, ROUGHNESS)
    assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("band", [(0.75, 4.0), (0.1, 0.3), (1.0, 1.2), (0.1, 14.9), (5.0, 14.0)])
def test_the_bound_on_the_laplacian_holds_for_any_band(band):
    assert torch.fft.rfft(roughness_kernel(hamming_kernel(30.0, *band, 60)), 4096).abs().max() <= MAX_ROUGHNESS


def test_admm_reaches_the_minimum_of_equation_3():
    (observed,), mask = matrices(1, 0.003), chances() > 0.2
    expected = np.zeros((REGIONS, LENGTH))
    for _ in range(2000):
        gradient = 2 * mask.numpy() * (expected - observed.numpy()) + 2 * PAPER.gamma * expected @ LAPLACIAN
        left, values, right = np.linalg.svd(expected - 0.4 * gradient, full_matrices=False)
        expected = left * np.maximum(values - 0.4 * PAPER.nu, 0) @ right
    found, _ = PAPER(observed, mask, None, ROUGHNESS, 20)
    assert np.linalg.norm(found.numpy() - expected) < 0.01 * np.linalg.norm(expected)
