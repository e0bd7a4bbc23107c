import numpy as np
import pytest
import torch
from scipy import ndimage, special, stats
from support import flood_pair, on

from sarcd.ops import estimates
from sarcd.ops.speckle import add_speckle, log_bias, log_level, looks_of_level, speckle


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


@pytest.mark.parametrize("looks", [1, 1.5, 4, 4.4, 50])
@pytest.mark.parametrize("correlation", [0.0, 0.5])
def test_moments_match_theory(looks, correlation):
    sample = speckle((600, 600), looks, seeded(), correlation).numpy()
    assert sample.mean() == pytest.approx(1, abs=0.01)
    assert sample.var() == pytest.approx(1 / looks, rel=0.03)
    assert stats.skew(sample, axis=None) == pytest.approx(2 / looks**0.5, rel=0.12)
    for lag in (1, 2):
        measured = np.corrcoef(sample[:, lag:].ravel(), sample[:, :-lag].ravel())[0, 1]
        assert measured == pytest.approx(correlation**lag**2, abs=0.025)


@pytest.mark.parametrize("looks", [1.0, 4.0, 20.0])
def test_amplitude_and_log_moments(looks):
    amplitude = add_speckle(torch.ones(500, 500), looks, seeded()).numpy()
    assert amplitude.mean() == pytest.approx(special.poch(looks, 0.5) / looks**0.5, abs=0.003)
    assert np.log(amplitude).mean() == pytest.approx(float(log_bias(torch.tensor(looks))), abs=0.004)
    assert np.log(amplitude).std() == pytest.approx(float(log_level(torch.tensor(looks))), rel=0.01)
    assert looks_of_level(float(log_level(torch.tensor(looks)))) == pytest.approx(looks, rel=0.005)


def test_seeding_intensity_and_eight_bits():
    clean = torch.full((40, 40), 200.0)
    amplitude = add_speckle(clean, 1, seeded())
    assert torch.allclose(add_speckle(clean**2, 1, seeded(), domain="intensity"), amplitude**2, rtol=1e-5)
    assert torch.equal(add_speckle(clean, 1, seeded(), eight_bit=True), amplitude.round().clamp(max=255))
    assert not torch.equal(add_speckle(clean, 1, seeded(1)), amplitude)


@pytest.mark.parametrize("looks", [1, 4, 16])
@pytest.mark.parametrize("correlation", [0.0, 0.65])
def test_the_level_is_estimated_under_correlation_and_edges(looks, correlation):
    clean = torch.full((256, 256), 60.0)
    clean[:, 100:] = 200
    levels = estimates.block_levels(add_speckle(clean, looks, seeded(), correlation))
    assert estimates.speckle_level(levels) == pytest.approx(float(log_level(torch.tensor(float(looks)))), rel=0.06)


@pytest.mark.parametrize("flooded_rows", [20, 130])
def test_the_gain_is_that_of_the_dry_land(device, flooded_rows):
    before, after, _ = flood_pair((200, 200), box=np.s_[:flooded_rows])
    ratios = estimates.block_log_ratios(on(device, before), on(device, after * 1.2))
    assert estimates.common_gain(ratios) == pytest.approx(np.log(1.2), abs=0.02)


@pytest.mark.parametrize("shift", [(0, 0), (3, -7), (-1.5, 2.4)])
def test_the_shift_is_measured(device, shift):
    before, after, _ = flood_pair((160, 160), looks=20)
    moved = ndimage.shift(after, shift, order=3, mode="reflect").clip(1)
    assert estimates.estimate_shift([(on(device, before), on(device, moved), None)]) == pytest.approx(shift, abs=0.25)


def test_unrelated_images_have_no_shift(device):
    for seed in range(5):
        first, second = (on(device, flood_pair((160, 160), seed=s, factor=1)[0]) for s in (seed, seed + 9))
        assert estimates.estimate_shift([(first, second, None)]) is None
