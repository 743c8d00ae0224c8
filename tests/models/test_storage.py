from pathlib import Path

import pytest
import torch

from rppg_dl.cli.main import run
from rppg_dl.models import create_model
from rppg_dl.models.storage import FORMAT_VERSION, HEADER_KEY, STATE_PREFIX, header, load_model, save_weights


@pytest.fixture(scope="module")
def model():
    return create_model("evm_cnn", dropout=0.1)


def save(path, model, extra=None, **changes):
    if path.suffix == ".safetensors":
        save_weights(path, model, {})
    else:
        state = {STATE_PREFIX + key: value for key, value in model.state_dict().items()}
        torch.save({HEADER_KEY: header(model, {}) | changes, "state_dict": state, "extra": extra}, path)
    return path


@pytest.fixture
def refusal(capsys):
    """The one line with which infer refuses a checkpoint."""

    def line(path):
        assert run("infer", ["face.mp4", f"checkpoint={path}"]) == 1
        (only,) = capsys.readouterr().err.splitlines()
        return only

    return line


@pytest.mark.parametrize("name", ["m.ckpt", "m.safetensors"])
def test_a_model_comes_back_with_its_options_and_weights(name, model, tmp_path):
    loaded = load_model(checkpoint=save(tmp_path / name, model))
    assert loaded.options == model.options
    torch.testing.assert_close(loaded.state_dict(), model.state_dict(), rtol=0, atol=0)


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("name", ["m.ckpt", "m.safetensors"])
@pytest.mark.parametrize("harm", [lambda c: b"", lambda c: c[: len(c) // 2], lambda c: b"<html>Not found", flipped])
def test_a_damaged_checkpoint_is_refused(name, harm, model, tmp_path, refusal):
    path = save(tmp_path / name, model)
    path.write_bytes(harm(path.read_bytes()))
    assert f"{name} is damaged" in refusal(path)


def test_a_newer_checkpoint_is_refused(model, tmp_path, refusal):
    path = save(tmp_path / "m.ckpt", model, format_version=FORMAT_VERSION + 1)
    assert "from a newer release. Upgrade" in refusal(path)


def test_a_checkpoint_that_would_run_code_is_refused(model, tmp_path, refusal):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    assert "would run code" in refusal(save(tmp_path / "m.ckpt", model, extra=Touch()))
    assert not (tmp_path / "ran").exists()


def test_weights_that_are_not_finite_are_refused(tmp_path, refusal):
    broken = create_model("evm_cnn")
    torch.nn.init.constant_(broken.network[-1].bias, torch.nan)
    assert "not finite" in refusal(save(tmp_path / "m.safetensors", broken))
