import numpy as np
from skimage.color import rgb2lab
from support import host, noise, on

from sarcd.ops import saliency


def test_lightness_matches_skimage(device):
    grey = noise((4, 50), high=1)
    assert np.allclose(
        host(saliency.lightness(on(device, grey))), rgb2lab(np.dstack([grey] * 3))[..., 0] / 100, atol=1e-4
    )


def test_patch_saliency_follows_equations_5_and_6(device):
    image = noise((30, 33), high=1)
    patches = np.lib.stride_tricks.sliding_window_view(np.pad(image, 3, mode="edge"), (7, 7))[::3, ::3].reshape(-1, 49)
    places, expected = np.array(list(np.ndindex(10, 11))) / 11, []
    for patch, place in zip(patches, places, strict=True):
        colour = np.linalg.norm(patches - patch, axis=1) / 7
        similar = colour.argsort()[1:65]
        expected.append(
            1 - np.exp(-np.mean(colour[similar] / (1 + 3 * np.linalg.norm(places[similar] - place, axis=1))))
        )
    assert np.allclose(host(saliency.patch_saliency(on(device, image))).ravel(), expected, atol=1e-4)


def test_a_blob_stands_out_and_the_centre_prior_dims_one_in_a_corner(device):
    image = noise((90, 90), high=0.1)
    image[2:10, 2:10] = image[41:49, 41:49] = 0.9
    plain, centred = (host(saliency.context_aware_saliency(on(device, image), 90, prior)) for prior in (False, True))
    assert min(plain[2:10, 2:10].mean(), plain[41:49, 41:49].mean()) > 4 * np.median(plain)
    assert centred[2:10, 2:10].mean() < 0.5 * plain[2:10, 2:10].mean()
