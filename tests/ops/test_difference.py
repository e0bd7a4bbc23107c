import numpy as np
import pytest
from scipy import ndimage
from skimage.metrics import structural_similarity
from support import host, noise, on

from sarcd.ops import difference
from sarcd.ops.histogram import histogram
from sarcd.ops.ssim import gamma_order, mwp_ssim, ssim_map

A, B = noise((14, 15), 1) + 1, noise((14, 15), 2) + 1
MEANS = [ndimage.uniform_filter(image, 3) for image in (A, B)]
FORMULAS = {
    difference.subtraction: abs(A - B),
    difference.log_ratio: abs(np.log((B + 1) / (A + 1))),
    difference.mean_ratio: 1 - np.minimum(MEANS[0] / MEANS[1], MEANS[1] / MEANS[0]),
    difference.normalised_ratio: (np.maximum(A, B) - np.minimum(A, B)) / (np.maximum(A, B) + np.minimum(A, B)),
}
FORMULAS[difference.ratio_mean_ratio] = FORMULAS[difference.mean_ratio] * FORMULAS[difference.normalised_ratio]


@pytest.mark.parametrize("op", FORMULAS)
def test_operators_follow_their_equations(device, op):
    assert np.allclose(host(op(on(device, A), on(device, B)))[1:-1, 1:-1], FORMULAS[op][1:-1, 1:-1], atol=1e-5)


def test_neighbourhood_ratio_follows_its_equation(device):
    ours = host(difference.neighbourhood_ratio(on(device, A), on(device, B)))
    for row, column in [(1, 1), (5, 9), (12, 13)]:
        window = np.stack([A, B])[:, row - 1 : row + 2, column - 1 : column + 2].reshape(2, 9)
        low, high, theta = window.min(0), window.max(0), window.std() / window.mean()
        similarity = theta * low[4] / high[4] + (1 - theta) * (low.sum() - low[4]) / (high.sum() - high[4])
        assert ours[row, column] == pytest.approx(1 - similarity, abs=1e-5)


@pytest.mark.parametrize("op", [*FORMULAS, difference.neighbourhood_ratio])
def test_operators_are_symmetric_and_zero_on_equal_images(device, op):
    first, second = on(device, A.astype(np.uint8)), on(device, B.astype(np.uint8))
    assert np.allclose(host(op(first, second)), host(op(second, first)), atol=1e-6)
    assert not host(op(first, first)).any() and not host(op(first * 0, first * 0)).any()


@pytest.mark.parametrize("size", [3, 7])
@pytest.mark.parametrize("offset", [0, 60000])
def test_ssim_matches_skimage(device, size, offset):
    first, second = (np.round(image + offset) for image in (A, (A + B) / 2))
    expected = structural_similarity(
        first.astype(float), second.astype(float), win_size=size, data_range=255, full=True
    )
    inner = np.s_[size // 2 : -(size // 2), size // 2 : -(size // 2)]
    assert np.allclose(
        host(ssim_map(on(device, first), on(device, second), size, 255))[inner], expected[1][inner], atol=1e-4
    )


def test_multi_window_ssim_is_the_mean_and_one_pixel_compares_brightness(device):
    first, second = on(device, A), on(device, B)
    luminance = (2 * A * B + 2.55**2) / (A**2 + B**2 + 2.55**2)
    expected = (luminance + host(ssim_map(first, second, 5, 255))) / 2
    assert np.allclose(host(mwp_ssim(first, second, (1, 5), 255)), expected, atol=1e-5)


def test_gamma_order_is_where_the_energy_flattens(device):
    k = np.random.default_rng(0).beta(1, 6, 20000).astype(np.float32)
    orders = np.arange(1, 10, 0.005)
    slopes = np.gradient([np.mean(k.astype(float) ** order) for order in orders], orders)
    expected = orders[np.argmax(slopes >= slopes[0] * np.log(16) / 100)]
    assert gamma_order(histogram(on(device, k), 4096, 0, 1), 4) == pytest.approx(expected, abs=0.02)
