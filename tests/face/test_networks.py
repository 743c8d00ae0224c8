import numpy as np
import pytest
import torch
from skimage.data import astronaut

from rppg_dl.face.backend import run_on_crops
from rppg_dl.face.crops import Square
from rppg_dl.face.detection import find_faces, fit_mesh
from rppg_dl.face.networks import MODULES, Crop, TorchBackend
from rppg_dl.face.weights import SHA256, load_graph, tflite_file


@pytest.mark.parametrize("name", SHA256)
def test_graph_matches_litert(name):
    litert = pytest.importorskip("ai_edge_litert.interpreter").Interpreter(str(tflite_file(name)))
    litert.allocate_tensors()
    (source,) = litert.get_input_details()
    size = source["shape"][1]
    images = np.stack([astronaut()[30 : 30 + size, x : x + size] for x in (130, 160)]).astype(np.float32) / 255
    ours = load_graph(name)(torch.from_numpy(images).permute(0, 3, 1, 2))
    for row, image in enumerate(images):
        litert.set_tensor(source["index"], image[None])
        litert.invoke()
        for output, detail in zip(ours, litert.get_output_details(), strict=True):
            np.testing.assert_allclose(output[row].ravel(), litert.get_tensor(detail["index"]).ravel(), 1e-3, 1e-2)


@pytest.mark.parametrize("name", MODULES)
def test_modules_follow_their_device(name):
    images, theta = torch.zeros(2, 40, 50, 3, dtype=torch.uint8, device="meta"), torch.zeros(2, 2, 3, device="meta")
    assert all(x.device.type == "meta" and len(x) == 2 for x in MODULES[name]().to("meta")(images, theta))


def test_the_mesh_lands_on_the_eyes():
    backend = TorchBackend()
    (mesh,) = fit_mesh(backend, [astronaut()], find_faces(backend, astronaut()))
    np.testing.assert_allclose(
        [mesh[[159, 145], :2].mean(0), mesh[[386, 374], :2].mean(0)], [[204, 101], [247, 103]], atol=3
    )


@pytest.mark.parametrize("resolution", [None, 8])
def test_crops_sample_the_right_place_however_they_are_thinned(resolution):
    class Cropping:
        def run(self, name, images, theta):
            return Crop(8, "border")(torch.from_numpy(images), torch.from_numpy(theta)).numpy()

    x, y = np.meshgrid(np.arange(250), np.arange(200))
    ramps, square = np.dstack([x, y, x]).astype(np.uint8), Square(120.3, 90.6, 80, 0.4)
    (crop,) = run_on_crops(Cropping(), "", [ramps], square.affine[None], resolution)
    places = square.to_pixels(Crop(8, "border").points[:2].T.numpy())
    np.testing.assert_allclose(crop[:2].reshape(2, -1).T + 0.5, places, atol=1e-3)
