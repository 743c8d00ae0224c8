"""The shipped model: what it must read, what it must refuse, and how it is trained."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from rppg_dl import estimate
from rppg_dl.datasets import create_dataset
from rppg_dl.face.networks import TorchBackend
from rppg_dl.models.region_layers.losses import labelled_phase
from rppg_dl.models.storage import PRETRAINED, load_model, read_checkpoint
from rppg_dl.readout import read, window_spans
from rppg_dl.readout.confidence import RELIABLE_AT
from rppg_dl.simulation.traces import simulate_batch
from rppg_dl.simulation.video import render, scenario
from rppg_dl.traces import extract
from rppg_dl.training.calibration import fit_calibration, outcomes


@pytest.fixture(scope="module")
def model():
    return load_model("region_net")


def test_the_weights_are_small_and_saw_no_recording():
    path = PRETRAINED / "region_net.safetensors"
    config = read_checkpoint(path)[0]["config"]
    assert path.stat().st_size < 2_000_000
    assert config["datamodule"]["_target_"].endswith("SimulatedDataModule")
    assert (config["init"], config["provenance"]["datasets"]) == (None, ["SimulatedDataModule"])


def test_regions_are_an_unordered_set(model):
    batch = simulate_batch(0, 2, 20, 150)
    shuffled = batch | {"regions": batch["regions"][:, :, torch.randperm(20)]}
    torch.testing.assert_close(model(shuffled).pulse, model(batch).pulse, atol=1e-3, rtol=0)


def test_labels_never_reach_the_prediction(model):
    batch = simulate_batch(0, 2, 20, 150)
    unlabelled = {name: values for name, values in batch.items() if name not in ("phase", "beating")}
    assert torch.equal(model(unlabelled).pulse, model(batch).pulse)


def test_the_confidence_is_calibrated_on_fresh_simulation(model):
    evidence, right = outcomes(model, (simulate_batch(seed, 32, 40, 432) for seed in range(6)))
    confidence = np.array([model.calibration.confidence(tuple(terms)) for terms in evidence])
    assert confidence.mean() == pytest.approx(right.mean(), abs=0.05)
    assert right[confidence >= RELIABLE_AT].mean() > 0.94
    assert right[confidence < 0.2].mean() < 0.2


def test_fitting_recovers_known_weights():
    random, weights = np.random.default_rng(0), np.array([-1.0, 2, 0.5, 1])
    evidence = np.column_stack([np.ones(20_000), random.normal(size=(20_000, 3))])
    right = random.random(20_000) < 1 / (1 + np.exp(-evidence @ weights))
    np.testing.assert_allclose(fit_calibration(evidence, right), weights, atol=0.1)


@pytest.mark.parametrize(
    ("name", "knobs"),
    [
        ("photo_still", {"crf": 23, "preset": "veryfast", "keyframe_interval_s": 1}),
        ("photo_moved", {"crf": 18, "preset": "veryfast"}),
        ("photo_flicker", {"flicker_colour": "white"}),
        ("photo_flicker", {"flicker_colour": "pulse", "flicker": 0.005}),
    ],
)
def test_a_photograph_gets_no_rate(tmp_path, name, knobs):
    render(scenario(name, seed=5, duration_s=10, **knobs), tmp_path / "print.mp4")
    result = estimate(tmp_path / "print.mp4")
    assert (result.heart_rate_bpm, result.windows[0].reliable) == (None, False)
    assert result.windows[0].heart_rate_bpm is not None


@pytest.mark.parametrize("waveform", [True, False])
def test_real_labels_may_lag_the_face(waveform):
    phase = 2 * torch.pi * 1.5 * torch.arange(288)[None] / 30
    output = torch.stack([phase.cos(), phase.sin(), torch.zeros_like(phase)], dim=1)
    pulse = torch.sin(phase - 2) if waveform else torch.full_like(phase, torch.nan)
    assert torch.cos(labelled_phase(output, pulse, torch.tensor([90.0]), 30) - phase).mean() > 0.99
    if not waveform:
        assert torch.cos(labelled_phase(output, pulse, torch.tensor([130.0]), 30) - phase).mean() < 0.5


@pytest.fixture(scope="module")
def real_subject(real_videos, model):
    recordings = create_dataset("ubfc_rppg", root=real_videos / "ubfc").recordings()
    recording = next(recording for recording in recordings if "16" in recording.name)
    return extract(recording.video, model.needs, TorchBackend()), recording.reference()


@pytest.mark.parametrize(("speed", "every"), [(1, 1), (0.5, 1), (2.1, 1), (1, 2)])
def test_a_real_subject_at_any_rate_and_frame_rate(model, real_subject, speed, every):
    traces, reference = real_subject
    traces = replace(traces, times=traces.times / speed).select(slice(None, None, every))
    windows = [reading.window for reading in read(model, traces, window_spans(traces.duration, 10))]
    errors = [w.heart_rate_bpm - speed * reference.rate(w.start_s * speed, w.end_s * speed) for w in windows]
    assert np.nanmax(np.abs(errors)) < 5
    assert np.mean([window.reliable for window in windows]) > 0.8
