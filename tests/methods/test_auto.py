import numpy as np
import pytest
import torch
from scipy import ndimage
from support import flood_pair, speckled, textured

import sarcd
from sarcd.ops.speckle import add_speckle


@pytest.mark.parametrize("looks", [1, 2, 4, 10, 20])
@pytest.mark.parametrize("correlation", [0.0, 0.5])
def test_nothing_is_marked_without_change(looks, correlation):
    ground, generator = torch.from_numpy(textured((256, 256), np.random.default_rng(looks))).float(), torch.Generator()
    ground[150:, :120] *= 0.2
    before, after = (add_speckle(ground * gain, looks, generator, correlation) for gain in (1, 10 ** (1 / 20)))
    assert sarcd.detect(before, after).changed.mean() < 0.001


def test_swapping_the_dates_reverses_only_the_direction():
    before, after, _ = flood_pair(looks=2)
    forward, backward = sarcd.detect(before, after), sarcd.detect(after, before)
    assert forward.changed.any() and np.array_equal(forward.score, backward.score)
    assert np.array_equal(forward.direction, -backward.direction)


def test_a_corner_is_as_good_as_the_centre():
    boxes = [np.s_[50:74, 50:74], np.s_[:24, :24], np.s_[-24:, -24:], np.s_[:24, -24:]]
    pairs = [flood_pair((125, 125), looks=2, box=box, factor=0.3) for box in boxes]
    centre, *corners = (sarcd.score(sarcd.detect(before, after), truth).f1 for before, after, truth in pairs)
    assert centre > 0.9 and min(corners) > centre - 0.02


@pytest.mark.parametrize("rows", [4, 60, 130])
def test_change_is_found_from_a_sliver_to_most_of_the_scene(rows):
    before, after, truth = flood_pair((200, 200), looks=4, box=np.s_[20 : 20 + rows, :190])
    assert sarcd.score(sarcd.detect(before, after), truth).kappa > 0.8


def test_a_moderate_change_is_kept_beside_a_strong_one():
    before, after, _ = flood_pair((160, 160), box=np.s_[90:150, 60:150], factor=0.12)
    after[15:55, 15:55] *= 2
    direction = sarcd.detect(before, after).direction
    assert np.mean(direction[15:55, 15:55] == 1) > 0.85 and np.mean(direction[90:150, 60:150] == -1) > 0.98


def test_a_small_flood_is_found_in_a_large_quiet_scene():
    before, after, truth = flood_pair((1100, 1300), looks=4, box=np.s_[1010:1035, 700:730])
    assert sarcd.score(sarcd.detect(before, after), truth).f1 > 0.9


def test_sensitivity_cuts_the_confidence():
    before, after, _ = flood_pair(looks=2, factor=0.4)
    results = {s: sarcd.detect(before, after, overrides=[f"sensitivity={s}"]) for s in (0.1, 0.5, 1)}
    for sensitivity, result in results.items():
        assert np.array_equal(result.changed, results[0.5].score > np.float32(1 - sensitivity))
        assert result.score.min() >= 0 and result.score.max() <= 1
    assert results[0.1].changed.sum() < results[0.5].changed.sum() < results[1].changed.sum()


def test_minimum_area_drops_just_the_small_regions():
    before, after, _ = flood_pair()
    after[70:78, 10:18] *= 0.2
    full, large = (sarcd.detect(before, after, overrides={"min_area": area}).changed for area in (0, 200))
    labels, _ = ndimage.label(full, np.ones((3, 3)))
    assert full[74, 14] and np.array_equal(large, full & (np.bincount(labels.ravel()) >= 200)[labels])


def test_both_polarisations_count():
    rng = np.random.default_rng(0)
    before, after, truth = flood_pair()
    ground = textured(truth.shape, rng)
    quiet = [speckled(ground, 8, rng) for _ in range(2)]
    assert not sarcd.detect(*quiet).changed.any()
    assert sarcd.score(sarcd.detect([quiet[0], before / 3], [quiet[1], after / 3]), truth).kappa > 0.9


def test_quiet_sentinel_1_dates(extra):
    dates = sorted(extra("products/opera_dual_pol").glob("*_VV.tif"))
    results = [sarcd.detect(dates[index], dates[index + 1]) for index in range(len(dates) - 1)]
    assert results[0].reading["scale"] == ["power"] * 4
    assert np.mean([result.changed.mean() for result in results]) < 0.01
