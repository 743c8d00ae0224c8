"""The face networks as ONNX. They are the same for every model and slow to convert, so the user's cache keeps them."""

import hashlib
import inspect

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from rppg_dl.export.checking import check
from rppg_dl.export.graphs import to_onnx, to_program
from rppg_dl.export.runtime import Network
from rppg_dl.face import graph, networks, weights
from rppg_dl.face.networks import MODULES, TorchBackend
from rppg_dl.files import atomic_path, digest, user_cache
from rppg_dl.readout.predictor import Arrays

AXES = {"images": ("batch", "height", "width"), "theta": ("batch",)}
CONVERSION_VERSION = 2
"""Raise this when the conversion changes what it writes. Changes to the networks' own code are noticed without it."""


def face_network(name: str) -> bytes:
    """One of `MODULES`. A cached copy is named after its checksum, so a damaged one is made again."""
    code = [inspect.getsource(module) for module in (networks, graph)]
    folder = user_cache() / "onnx" / digest(CONVERSION_VERSION, weights.FORMAT_VERSION, weights.SHA256, code)
    for path in folder.glob(f"{name}.*.onnx"):
        if path.name == _file_name(name, content := path.read_bytes()):
            return content
    content = _convert(name)
    with atomic_path(folder / _file_name(name, content)) as temporary:
        temporary.write_bytes(content)
    return content


def _file_name(name: str, content: bytes) -> str:
    return f"{name}.{hashlib.sha256(content).hexdigest()[:24]}.onnx"


def _convert(name: str) -> bytes:
    example = tuple(map(torch.from_numpy, _example(3, 131, 157).values()))
    content = to_onnx(to_program(_without_prelu(MODULES[name]()).eval(), example, AXES), AXES)
    probes = [_example(1, 240, 320), _example(4, 97, 64)]
    cases = [(x, {f"output {i}": y for i, y in enumerate(TorchBackend().run(name, **x))}) for x in probes]
    check(f"The face network {name}", "its ONNX graph", Network(name, content, "cpu"), cases)
    return content


class _ConvolvedPrelu(nn.Module):
    """PReLU as `a x + (1 - a) relu(x)`. ONNX Runtime fuses this into its convolutions; its own PReLU is far slower."""

    slope: Tensor

    def __init__(self, prelu: nn.PReLU) -> None:
        super().__init__()
        self.register_buffer("slope", prelu.weight.detach().reshape(-1, 1, 1, 1).clone())

    def forward(self, x: Tensor) -> Tensor:
        channels = len(self.slope)
        return F.conv2d(x, self.slope, groups=channels) + F.conv2d(x.relu(), 1 - self.slope, groups=channels)


def _without_prelu(module: nn.Module) -> nn.Module:
    for name, child in module.named_children():
        setattr(module, name, _ConvolvedPrelu(child) if isinstance(child, nn.PReLU) else _without_prelu(child))
    return module


def _example(batch: int, height: int, width: int) -> Arrays:
    random = np.random.default_rng(batch)
    images = random.integers(0, 256, (batch, height, width, 3), np.uint8)
    return {"images": images, "theta": (np.eye(2, 3) + random.normal(0, 0.1, (batch, 2, 3))).astype(np.float32)}
