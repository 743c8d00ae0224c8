import json
from dataclasses import fields

import pytest

from rppg_dl.cli.simulate import main
from rppg_dl.datasets import create_dataset
from rppg_dl.errors import RppgError
from rppg_dl.simulation.video import SCENARIOS, Scene, render

TINY = ["width=64", "height=64", "face_px=36", "fps=15"]


def test_the_output_reads_as_ubfc_and_can_be_made_again(tmp_path):
    assert main([*TINY, "scenario=sway", "subjects=2", "duration_s=8", "bpm=90", f"output_dir={tmp_path}"]) == 0
    first, second = create_dataset("ubfc_rppg", root=tmp_path).recordings()
    assert len(list(first.video.frames())) == 120
    assert second.reference().rate(0, 7.9) == pytest.approx(90, abs=3)
    render(Scene(**json.loads((tmp_path / "subject2/scene.json").read_text())["scene"]), tmp_path / "again.mp4")
    assert (tmp_path / "again.mp4").read_bytes() == (tmp_path / "subject2/vid.mp4").read_bytes()


def test_help_lists_scenarios_and_fields(capsys):
    assert main(["--help"]) == 0
    text = capsys.readouterr().out
    assert all(name in text for name in [*SCENARIOS, *(f"{knob.name}=" for knob in fields(Scene))])


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("scenario=taking", "Did you mean talking"),
        ("skintone=3", "Did you mean skin_tone"),
        ("skin_tone=7", "from 1 to 6"),
        ("bpm=fast", "must be a number"),
        ("width=101", "even"),
        ("subjects=0", "from 1 to"),
        ("talking", "key=value"),
    ],
)
def test_mistakes_are_explained_before_anything_is_written(tmp_path, argument, message):
    with pytest.raises(RppgError, match=message):
        main([argument, f"output_dir={tmp_path}"])
    assert not any(tmp_path.iterdir())


def test_real_labels_are_never_overwritten(tmp_path):
    labels = tmp_path / "subject1/ground_truth.txt"
    labels.parent.mkdir()
    labels.write_text("real")
    with pytest.raises(RppgError, match="not simulated"):
        main([*TINY, f"output_dir={tmp_path}"])
    assert labels.read_text() == "real"
