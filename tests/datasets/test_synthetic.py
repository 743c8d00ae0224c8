import inspect
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from omegaconf import OmegaConf

from rppg_dl.datasets import create_dataset
from rppg_dl.datasets.synthetic import Synthetic
from rppg_dl.errors import RppgError
from rppg_dl.simulation.video import encoding, render

TINY = {"width": 64, "height": 64, "face_px": 36, "fps": 10}


def scenes(**options):
    return [recording.video.scene for recording in create_dataset("synthetic", **options).recordings()]


def test_the_config_holds_the_constructors_defaults():
    config = OmegaConf.to_container(OmegaConf.load(Path(__file__).parents[2] / "conf/data/synthetic.yaml"))
    defaults = {name: option.default for name, option in inspect.signature(Synthetic).parameters.items()}
    assert config == {"name": "synthetic", **defaults}


def test_labels_and_fingerprints_need_no_rendering(tmp_path):
    recordings = pickle.loads(pickle.dumps(Synthetic(tmp_path, subjects=8).recordings()))
    for recording in recordings:
        assert recording.reference().rate(0, 19.9) == pytest.approx(recording.video.scene.bpm, rel=0.05)
    assert len({recording.video.fingerprint() for recording in recordings}) == 8
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("seed", range(3))
def test_rates_cover_their_range_whatever_the_skin_tone(seed):
    bpm, tone = np.array([(scene.bpm, scene.skin_tone) for scene in scenes(seed=seed)]).T
    assert np.histogram(bpm, 11, (50, 160))[0].min() >= 4
    assert np.bincount(tone.round().astype(int))[1:].min() >= 8
    assert abs(np.corrcoef(bpm, tone)[0, 1]) < 0.2


def test_scenarios_share_subjects_and_seeds_do_not():
    options = OmegaConf.create({"subjects": 2, "scenario": ["still", "dim"], "scene": {"skin_tone": 5}})
    recordings = create_dataset("synthetic", **options).recordings()
    assert [recording.subject for recording in recordings] == ["subject1", "subject2"] * 2
    assert len({recording.name for recording in recordings}) == 4
    assert recordings[3].conditions == {"scenario": "dim", "skin_tone": "5"}
    assert scenes(subjects=3) == scenes(subjects=5)[:3]
    assert not {scene.seed for scene in scenes(seed=0)} & {scene.seed for scene in scenes(seed=1)}


def test_readers_at_once_render_once(tmp_path, monkeypatch):
    rendered = []
    monkeypatch.setattr(encoding, "render", lambda *arguments: rendered.append(render(*arguments)))
    videos = [Synthetic(tmp_path, subjects=1, duration_s=2, scene=TINY).recordings()[0].video for _ in range(3)]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda video: len(list(video.frames())), videos)) == [20] * 3
    assert len(rendered) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": "dimm"}, "Did you mean dim"),
        ({"scene": {"nois": 1}}, "Did you mean noise"),
        ({"scene": "dim"}, "must map fields"),
        ({"subjects": 2.5}, "whole number"),
        ({"min_bpm": 170}, "no range"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(RppgError, match=message):
        create_dataset("synthetic", **options)
