import numpy as np
import pytest
import torch
from scipy import ndimage, stats
from skimage.measure import block_reduce
from support import host, noise, on

from sarcd.errors import SarcdError
from sarcd.ops import windows
from sarcd.ops.morphology import dilation, disk

SHAPES = [(13, 17), (1, 9), (2, 2)]


def over_windows(function, image, size, mode="constant"):
    return ndimage.generic_filter(image.astype(float), function, size, mode=mode, cval=np.nan)


@pytest.mark.parametrize("size", [1, 3, 7, 9, 11, 15])
@pytest.mark.parametrize("shape", SHAPES)
def test_mean_and_median_match_scipy(device, shape, size):
    image = noise(shape)
    assert np.allclose(host(windows.window_mean(on(device, image), size)), over_windows(np.nanmean, image, size))
    assert np.array_equal(
        host(windows.window_median(on(device, image), size)), ndimage.median_filter(image, size, mode="nearest")
    )


@pytest.mark.parametrize("size", [3, 5, 7])
def test_nodata_enters_no_window(device, size):
    image, valid = noise((12, 15)), noise((12, 15), 1, 1) > 0.3
    holes = np.where(valid, image, np.nan)
    arguments = on(device, holes), size, on(device, valid)

    def lower_median(values):
        return np.nanquantile(values, 0.5, method="lower")

    for op, expected in [
        (windows.window_mean, over_windows(np.nanmean, holes, size)),
        (windows.window_variance, over_windows(np.nanvar, holes, size)),
        (windows.window_median, over_windows(lower_median, holes, size, "nearest")),
    ]:
        assert np.allclose(host(op(*arguments))[valid], expected[valid], rtol=1e-4)


def test_variance_keeps_its_digits_on_long_rows_of_large_values(device):
    image = (60000 + noise((3, 10000), high=4)).astype(np.uint16)
    expected = np.lib.stride_tricks.sliding_window_view(image, (3, 3)).var((2, 3))[0]
    assert np.allclose(host(windows.window_variance(on(device, image), 3))[1, 1:-1], expected, atol=1e-4)


def test_gaussian_matches_scipy(device):
    image = noise((20, 23))
    blurred, weight = (ndimage.gaussian_filter(x, 1.0, mode="constant", radius=3) for x in (image, np.ones_like(image)))
    assert np.allclose(host(windows.gaussian_mean(on(device, image), 1.0)), blurred / weight, rtol=1e-5)


def test_block_mean_matches_skimage(device):
    image = noise((10, 13))
    assert np.allclose(host(windows.block_mean(on(device, image), 4)), block_reduce(image, 4, np.nanmean, np.nan))


def test_leading_dimensions_are_separate_images(device):
    stack = on(device, noise((2, 3, 9, 8)))
    for op in (windows.window_mean, windows.window_median, windows.window_variance):
        for size in (3, 5):
            assert np.array_equal(host(op(stack, size)[1, 2]), host(op(stack[1, 2], size)))


def test_an_even_window_is_refused(device):
    with pytest.raises(SarcdError, match="odd"):
        windows.window_mean(on(device, noise((5, 5))), 4)


@pytest.mark.parametrize("masked", [False, True])
def test_bands_of_rows_change_nothing(device, monkeypatch, masked):
    image, valid = on(device, noise((131, 20))), on(device, noise((131, 20), 1) > 50) if masked else None
    ops = [lambda: windows.window_mean(image, 7, valid), lambda: dilation(image, disk(3), valid)]
    whole = [host(op()) for op in ops]
    monkeypatch.setattr("sarcd.ops.bands._BAND_PIXELS", 500)
    assert np.array_equal([host(op()) for op in ops], whole)


def test_gradients_match_finite_differences():
    image = torch.from_numpy(noise((6, 9))).double().requires_grad_()
    assert torch.autograd.gradcheck(lambda x: (windows.window_mean(x, 7), dilation(x, disk(2))), image)


@pytest.mark.parametrize("order", [2, 6])
def test_binomial_sum_is_a_convolution(device, order):
    image, weights = noise((2, 9, 14)), stats.binom.pmf(range(order + 1), order, 0.5)
    expected = ndimage.convolve(image, np.outer(weights, weights)[None], mode="constant")
    assert host(windows.binomial_sum(on(device, image), order)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("factor", [2, 3, 4, 32])
def test_enlarge_is_bilinear(device, factor):
    image = noise((2, 5, 3))
    expected = ndimage.zoom(image, (1, factor, factor), order=1, mode="nearest", grid_mode=True)[:, :-1]
    assert host(windows.enlarge(on(device, image), factor, expected.shape)) == pytest.approx(expected, abs=1e-3)
