import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA, FastICA

from rppg_dl.dsp.separation import fast_ica, principal_components


def mixtures(channels, seed):
    random, times = np.random.default_rng(seed), np.arange(600) / 30
    sources = np.stack([np.sin(2 * np.pi * 1.2 * times), random.laplace(size=600), random.uniform(-1, 1, 600)])
    return 5 + random.normal(size=(channels, channels)) @ sources[:channels]


@pytest.mark.parametrize("channels", [2, 3])
def test_fast_ica_finds_the_sources_of_scikit_learn(channels):
    batch = np.stack([mixtures(channels, seed) for seed in range(8)])
    for mixed, ours in zip(batch, fast_ica(torch.from_numpy(batch)).numpy(), strict=True):
        theirs = FastICA(tol=1e-12, max_iter=1000, random_state=0).fit_transform(mixed.T).T
        match = (ours @ theirs.T / 600).round()
        assert_allclose(ours, match @ theirs, atol=1e-3)
        assert_allclose(match @ match.T, np.eye(channels))


def test_fast_ica_survives_identical_and_silent_channels():
    wave = torch.sin(torch.arange(300) / 4)
    sources = fast_ica(torch.stack([wave.expand(3, -1), torch.zeros(3, 300)]))
    assert np.corrcoef(sources[0, sources[0].std(-1).argmax()], wave)[0, 1] ** 2 > 0.999
    assert not sources[1].any()


def test_principal_components_equal_scikit_learn():
    mixed = mixtures(3, 0)
    ours, theirs = principal_components(torch.from_numpy(mixed), 2).numpy(), PCA(2).fit_transform(mixed.T).T
    assert_allclose(ours * np.sign(ours[:, :1] * theirs[:, :1]), theirs, atol=1e-9)


def test_samples_that_are_not_fitted_do_not_turn_the_axes():
    wave, jolt = torch.sin(torch.arange(300) / 4), torch.zeros(300)
    jolt[100:102] = torch.tensor([100, -100])
    (first,) = principal_components(torch.stack([wave, jolt]), 1, fit_on=jolt == 0)
    assert_allclose(first.abs(), (wave - wave.mean()).abs(), atol=1e-4)


def test_principal_components_of_mostly_silent_channels():
    random = np.random.default_rng(0)
    live = random.uniform(size=(60, 150, 1)) < np.linspace(0.01, 0.3, 60)[:, None, None]
    mixed = torch.from_numpy(random.normal(size=(60, 150, 100)) * live).float()
    expected = torch.linalg.svdvals((mixed - mixed.mean(-1, keepdim=True)).double())[:, 0]
    assert_allclose(principal_components(mixed, 1)[:, 0].norm(dim=-1), expected, rtol=1e-4)
