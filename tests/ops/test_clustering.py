import math

import numpy as np
import pytest
import skfuzzy
from scipy import stats
from skimage.filters import threshold_otsu
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from support import flood_pair, host, on

from sarcd.ops import clustering, thresholds
from sarcd.ops.histogram import histogram
from sarcd.ops.pca import fit_pca_kmeans


def mixture(seed):
    rng = np.random.default_rng(seed)
    return np.concatenate([rng.normal(2, 0.4, 9000), rng.normal(6, 1.0, 1000)]).astype(np.float32)


def levels(device, values, bins=256):
    return histogram(on(device, values), bins, float(values.min()), float(values.max()))


def test_histograms_match_numpy_add_up_and_skip_nodata(device):
    values = np.random.default_rng(0).integers(0, 256, 5000).astype(np.float32)
    keep = values % 3 > 0
    first, second = (histogram(on(device, values), 256, 0, 255, on(device, part)) for part in (keep, ~keep))
    assert np.array_equal(host(first.counts), np.histogram(values[keep], 256, (-0.5, 255.5))[0])
    assert np.array_equal(host((first + second).counts), np.bincount(values.astype(int)))
    assert (first + second).quantile(0.3) == np.quantile(values, 0.3, method="inverted_cdf")


@pytest.mark.parametrize("seed", range(3))
def test_otsu_matches_skimage(device, seed):
    values = mixture(seed)
    counted = levels(device, values)
    expected = threshold_otsu(hist=(host(counted.counts), host(counted.values)))
    assert thresholds.otsu(counted) == pytest.approx(expected + np.ptp(values) / 255 / 2)


def test_kittler_illingworth_matches_a_loop(device):
    counted = levels(device, mixture(0), 64)
    values, shares = host(counted.values), host(counted.counts) / 10000

    def criterion(cut):
        parts = [
            (shares[side].sum(), np.cov(values[side], aweights=shares[side], ddof=0))
            for side in (values <= cut, values > cut)
        ]
        return sum(prior * (np.log(variance) - 2 * np.log(prior)) for prior, variance in parts)

    expected = min(values[5:-8], key=criterion) + (values[1] - values[0]) / 2
    assert thresholds.kittler_illingworth(counted) == pytest.approx(expected)


def test_the_generalised_model_finds_the_bayes_cut_of_laplace_classes(device):
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.laplace(0, 0.5, 180000), rng.laplace(7, 1, 20000)]).astype(np.float32)
    grid = np.linspace(0, 7, 1000)
    bayes = grid[np.argmax(0.1 * stats.laplace.pdf(grid, 7, 1) > 0.9 * stats.laplace.pdf(grid, 0, 0.5))]
    assert thresholds.kittler_illingworth(levels(device, values), "generalised") == pytest.approx(bayes, abs=0.3)


def test_one_value_has_no_threshold_and_two_have_one_between(device):
    for cut in (thresholds.otsu, thresholds.kittler_illingworth):
        assert cut(levels(device, np.ones(9, np.float32))) == math.inf
        assert 0 < cut(levels(device, np.float32([0, 0, 0, 1]))) < 1


@pytest.mark.parametrize("clusters", [2, 3])
def test_kmeans_matches_sklearn_and_repeats(device, clusters):
    rng = np.random.default_rng(1)
    points = np.concatenate([rng.normal(5 * k, 1, (200, 2)) for k in range(clusters)]).astype(np.float32)
    expected = KMeans(clusters, n_init=5, random_state=0, tol=0).fit(points).cluster_centers_
    ours = host(clustering.kmeans(on(device, points), clusters))
    assert np.allclose(ours, expected[expected[:, 0].argsort()], atol=1e-4)
    assert np.array_equal(ours, host(clustering.kmeans(on(device, points), clusters)))


@pytest.mark.parametrize("fuzziness", [1.5, 2.0])
def test_fcm_on_pixels_and_histogram_match_skfuzzy(device, fuzziness):
    values = mixture(2)
    centres, membership, *_ = skfuzzy.cmeans(values[None].astype(float), 2, fuzziness, 1e-8, 500, seed=0)
    ours = clustering.fcm(on(device, values), fuzziness=fuzziness)
    assert np.allclose(host(ours), np.sort(centres[:, 0]), atol=1e-3)
    assert np.allclose(
        host(clustering.fcm_membership(on(device, values), ours, fuzziness))[1], membership[centres.argmax()], atol=1e-3
    )
    assert np.allclose(
        host(clustering.histogram_fcm(levels(device, values, 4096), fuzziness=fuzziness)), host(ours), atol=1e-3
    )


def test_a_value_on_a_centre_belongs_to_it(device):
    centres = on(device, np.float32([0, 1]))
    assert np.allclose(host(clustering.fcm_membership(centres, centres)), np.eye(2))


def test_pca_kmeans_matches_sklearn(device):
    before, after, _ = flood_pair((48, 51))
    image = abs(np.log(after / before))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(image, 1, mode="edge"), (3, 3))
    features = PCA(3).fit(windows[1::3, 1::3].reshape(-1, 9)).transform(windows.reshape(-1, 9))
    labels = KMeans(2, n_init=3, random_state=0, tol=0).fit_predict(features).reshape(image.shape)
    model = fit_pca_kmeans(on(device, image), on(device, np.ones_like(image)), 3, 3)
    assert np.array_equal(host(model.changed(on(device, image))), labels == labels.flat[image.argmax()])
