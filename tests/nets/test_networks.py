import numpy as np
import pytest
import torch
import torch.nn.functional as F
from PIL import Image

import sarcd
from sarcd.errors import SarcdError
from sarcd.nets import weights
from sarcd.nets.changenet import ChangeNet
from sarcd.nets.ffdnet import FFDNet
from sarcd.ops.speckle import add_speckle

SMALL = {"depth": 3, "channels": 4}


def test_ffdnet_has_the_papers_layers():
    layers = FFDNet().model
    assert [layer.out_channels for layer in layers if isinstance(layer, torch.nn.Conv2d)] == [64] * 14 + [4]
    assert sum(isinstance(layer, torch.nn.BatchNorm2d) for layer in layers) == 13


@pytest.mark.parametrize("shape", [(1, 1), (7, 10), (16, 16)])
def test_folding_batch_norm_changes_nothing_at_any_size(shape):
    torch.manual_seed(0)
    net = FFDNet(depth=5, channels=8)
    net(torch.rand(4, 1, 16, 16) * 3, 0.3)
    image, level = torch.rand(2, 1, *shape), torch.rand(2, 1, *shape)
    folded = net.folded()
    assert not any(isinstance(layer, torch.nn.BatchNorm2d) for layer in folded.model)
    assert torch.allclose(folded(image, level), net.eval()(image, level), atol=1e-5)


def test_the_level_map_acts_pixel_by_pixel():
    net = weights.load_weights(None, "ffdnet").for_inference()
    image, looks = add_speckle(torch.full((1, 1, 32, 160), 90.0), 1, torch.Generator()), torch.ones(1, 1, 32, 160)
    looks[..., 80:] = 50
    mixed = net(image, looks)
    assert torch.allclose(mixed[..., :40], net(image, 1)[..., :40], atol=1e-2)
    assert mixed[..., 120:].std() > 3 * mixed[..., :40].std()


def test_the_declared_halos_cover_the_reach():
    torch.manual_seed(0)
    despeckler = weights.load_weights(None, "ffdnet").for_inference()
    runs = [(despeckler.halo, lambda x: despeckler(x[None], 1)[0])]
    runs.append((ChangeNet.halo - 1, lambda x: weights.load_weights(None, "changenet")(x / 50, x.flip(1) / 50)[0]))
    for halo, run in runs:
        for column in range(96, 104):
            image = (100 * torch.rand(1, 16, 200)).requires_grad_()
            run(image)[0, :, column].sum().backward()
            assert (image.grad[0].abs().sum(0).nonzero() - column).abs().max() <= halo


def test_kair_weights_give_what_their_own_layout_does(extra):
    path = extra("weights/ffdnet_gray.pth")
    state, image = torch.load(path, weights_only=True), torch.rand(1, 1, 20, 24)
    features = torch.cat([F.pixel_unshuffle(image, 2), torch.full((1, 1, 10, 12), 0.1)], 1)
    for index in range(0, 30, 2):
        features = F.conv2d(
            features.relu() if index else features,
            state[f"model.{index}.weight"],
            state[f"model.{index}.bias"],
            padding=1,
        )
    assert torch.allclose(weights.load_weights(path, "ffdnet").net(image, 0.1), F.pixel_shuffle(features, 2), atol=1e-5)


def test_weights_survive_a_round_trip(tmp_path):
    network = weights.build("ffdnet", SMALL)
    weights.save_weights(network, tmp_path / "w.pt")
    loaded = weights.load_weights(tmp_path / "w.pt", "ffdnet")
    assert torch.load(tmp_path / "w.pt", weights_only=True)["sarcd"]["format_version"] == 1
    assert loaded.spec == network.spec
    assert all(torch.equal(value, loaded.state_dict()[key]) for key, value in network.state_dict().items())


def edited(change):
    def edit(path):
        contents = torch.load(path, weights_only=True)
        change(contents)
        torch.save(contents, path)

    return edit


def flip_a_bit(path):
    contents = bytearray(path.read_bytes())
    contents[contents.index(torch.load(path)["state_dict"]["net.model.0.weight"].numpy().tobytes()) + 9] ^= 1
    path.write_bytes(contents)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "no such"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:900]), "damaged"),
        (flip_a_bit, "damaged"),
        (lambda path: torch.save(torch.nn.ReLU(), path), "plain tensors"),
        (lambda path: torch.save({"a": torch.ones(1)}, path), "no sarcd network"),
        (edited(lambda contents: contents["sarcd"].update(format_version=2)), "upgrade"),
        (edited(lambda contents: contents["sarcd"].update(kind="changenet")), "model=ffdnet"),
        (edited(lambda contents: contents["state_dict"].popitem()), "do not fit"),
        (edited(lambda contents: contents["state_dict"]["net.model.0.bias"].fill_(torch.nan)), "NaN"),
    ],
)
def test_a_bad_weight_file_is_named_with_its_fault(tmp_path, spoil, message):
    weights.save_weights(weights.build("ffdnet", SMALL), path := tmp_path / "bad.pt")
    spoil(path)
    with pytest.raises(SarcdError, match=f"bad.pt.*{message}"):
        weights.load_weights(path, "ffdnet")


@pytest.mark.parametrize(("looks", "target"), [(1, 24.8), (4, 28.8)])
def test_the_shipped_weights_reach_their_psnr_on_set12(extra, looks, target):
    errors = []
    for number in range(1, 8):
        clean = np.asarray(Image.open(extra("set12") / f"{number:02d}.png").convert("L"), np.float32)
        noisy = add_speckle(torch.from_numpy(clean), looks, torch.Generator().manual_seed(number))
        errors.append(np.mean((np.nan_to_num(sarcd.despeckle(noisy, looks, "amplitude")).clip(0, 255) - clean) ** 2))
    assert np.mean(10 * np.log10(255**2 / np.array(errors))) > target
