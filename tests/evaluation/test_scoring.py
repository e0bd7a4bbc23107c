import json

import numpy as np
import pytest
import torch
from PIL import Image
from scipy import ndimage
from sklearn import metrics as reference
from support import noise, write

import sarcd
from sarcd.errors import SarcdError

MASK = np.zeros((30, 40), bool)
MASK[8:20, 10:30] = True


@pytest.mark.parametrize("seed", range(3))
def test_metrics_match_sklearn(seed):
    changed, truth = noise((30, 40), seed, 1) > 0.7, MASK
    ours, pair = sarcd.score(torch.from_numpy(changed), truth), (truth.ravel(), changed.ravel())
    tn, fp, fn, tp = reference.confusion_matrix(*pair).ravel()
    assert (ours.tn, ours.fp, ours.fn, ours.tp, ours.oe) == (tn, fp, fn, tp, fp + fn)
    assert ours.false_alarm_rate == fp / (fp + tn) and ours.detection_rate == ours.recall
    names = {
        "kappa": "cohen_kappa",
        "pcc": "accuracy",
        "f1": "f1",
        "iou": "jaccard",
        "precision": "precision",
        "recall": "recall",
    }
    for name, theirs in names.items():
        assert getattr(ours, name) == pytest.approx(getattr(reference, f"{theirs}_score")(*pair))


def test_one_class_maps_have_defined_metrics():
    empty, full = np.zeros_like(MASK), np.ones_like(MASK)
    for changed, truth, rate in (
        (empty, empty, 1),
        (full, full, 1),
        (empty, MASK, 0),
        (MASK, empty, 0),
        (full, empty, 0),
    ):
        metrics = sarcd.score(changed, truth)
        assert metrics.kappa == metrics.f1 == metrics.iou == metrics.precision == metrics.recall == rate


def stray(mask):
    mask[0, 0] = 34
    return mask


@pytest.mark.parametrize(
    "picture",
    [
        Image.fromarray(MASK),
        Image.fromarray(MASK.astype(np.uint8)),
        Image.fromarray(stray(MASK * np.uint8(255))),
        Image.fromarray(MASK * np.uint8(255)).convert("RGB"),
        Image.fromarray(MASK * np.uint8(255)).convert("RGB").quantize(2),
        Image.fromarray(MASK[..., None] * np.uint8([255, 0, 0])),
        Image.fromarray(MASK[..., None] * np.uint8([255, 0, 0])).quantize(2),
        Image.fromarray(ndimage.gaussian_filter(MASK * np.uint8(255), 0.6)),
        Image.fromarray(MASK * np.uint16(65535)),
    ],
)
@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_every_way_to_store_a_mask(tmp_path, picture, suffix):
    picture.save(path := tmp_path / f"truth{suffix}")
    assert sarcd.score(MASK, path).oe == 0


@pytest.mark.parametrize(
    ("fill", "dtype", "nodata"),
    [(255, np.uint8, 255), (255, np.uint8, None), (-1, np.int16, None), (np.nan, np.float32, None)],
)
def test_a_masks_nodata_is_left_out(tmp_path, fill, dtype, nodata):
    truth = MASK.astype(dtype)
    truth[:10] = fill
    metrics = sarcd.score(MASK, write(tmp_path / "truth.tif", truth, nodata=nodata))
    assert (metrics.tp, metrics.tn, metrics.oe) == (200, 600, 0)


def test_nodata_zero_on_a_binary_mask_is_the_unchanged_class(tmp_path):
    assert sarcd.score(MASK, write(tmp_path / "truth.tif", MASK.astype(np.uint8), nodata=0)).tn == (~MASK).sum()


def test_valid_limits_the_pixels_and_several_classes_are_refused():
    assert sarcd.score(MASK, ~MASK, valid=MASK).as_dict().items() >= {"fp": 240, "fn": 0}.items()
    with pytest.raises(SarcdError, match="several classes"):
        sarcd.score(MASK, noise(MASK.shape, high=4).astype(np.uint8))


def test_the_command(cli):
    for name, mask in (("map.png", MASK), ("truth.png", np.roll(MASK, 1, 0)), ("small.png", MASK[1:])):
        Image.fromarray(mask).save(name)
    assert "FP 20  FN 20" in cli("score", "map.png", "truth.png")
    assert json.loads(cli("score", "map.png", "truth.png", "--json"))["recall"] == pytest.approx(11 / 12)
    assert "differ in size" in cli.fails("score", "map.png", "small.png")


def test_a_map_of_minus_one_and_one_has_two_classes():
    half = MASK & (np.arange(MASK.shape[1]) < MASK.any(0).argmax() + 10)
    signed = sarcd.score(np.where(half, 1, -1), np.where(MASK, 1.0, -1.0))
    assert signed == sarcd.score(half, MASK) and signed.fn > 0
    assert signed.notes == ("the map: 1 is changed and -1 unchanged", "the truth mask: 1 is changed and -1 unchanged")


def test_ambiguous_masks_are_refused(tmp_path):
    with pytest.raises(SarcdError, match="darker, unchanged or nodata"):
        sarcd.score(MASK * np.where(np.arange(MASK.shape[1]) % 2, 1, -1), MASK)
    truth = MASK * np.uint8(255)
    truth[0, 0] = 1
    with pytest.raises(SarcdError, match="may be change or nodata"):
        sarcd.score(MASK, truth)
    assert sarcd.score(truth == 1, write(tmp_path / "truth.tif", truth, nodata=255)).tp == 1
