import numpy as np
import pytest
from scipy import ndimage
from skimage import morphology as reference
from support import host, noise, on

from sarcd.errors import SarcdError
from sarcd.ops import reconstruction
from sarcd.ops.morphology import Element, closing, dilation, disk, erosion, line, opening, square

ELEMENTS = [square(1), square(5), disk(1), disk(3), disk(7), line(2, -30), line(7, 45), line(9, 90), line(8, 20)]
LOPSIDED = Element(((-1, 0), (0, 0), (0, 2), (1, 1), (1, 2)))


@pytest.mark.parametrize("element", [*ELEMENTS, LOPSIDED])
@pytest.mark.parametrize("shape", [(19, 23), (3, 2)])
def test_dilation_and_erosion_match_scipy(device, element, shape):
    image = (noise(shape) - 128) * 1e30  # No finite stand-in for infinity would survive these values.
    options = {"footprint": host(element.footprint()), "mode": "constant"}
    assert np.array_equal(
        host(dilation(on(device, image), element)), ndimage.grey_dilation(image, cval=-np.inf, **options)
    )
    assert np.array_equal(
        host(erosion(on(device, image), element)), ndimage.grey_erosion(image, cval=np.inf, **options)
    )


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("dtype", [np.float32, np.uint8])
def test_opening_and_closing_match_skimage_and_are_idempotent(device, element, dtype):
    image = noise((21, 18)).astype(dtype)
    for ours, theirs in ((opening, reference.opening), (closing, reference.closing)):
        result = ours(on(device, image), element)
        assert np.array_equal(host(result), theirs(image, host(element.footprint()), mode="ignore"))
        assert np.array_equal(host(ours(result, element)), host(result))


def test_elements_have_their_usual_shapes():
    assert np.array_equal(disk(3).footprint(), reference.disk(3))
    assert line(2, 0).offsets == ((0, -1), (0, 0), (0, 1))
    assert line(3, 90).offsets == ((-1, 0), (0, 0), (1, 0))
    assert line(3, 45).offsets == ((-1, 1), (0, 0), (1, -1))
    assert line(2, 45).offsets == ((0, 0),)


def test_nodata_acts_like_the_border(device):
    image, valid = on(device, noise((12, 16))), np.ones((12, 16), bool)
    valid[:, 10:] = False
    for op in (opening, closing, reconstruction.opening_by_reconstruction, reconstruction.closing_by_reconstruction):
        assert np.array_equal(host(op(image, disk(2), on(device, valid))[:, :10]), host(op(image[:, :10], disk(2))))


@pytest.mark.parametrize("connectivity", [1, 2])
@pytest.mark.parametrize("levels", [2, 5, 1000])
def test_reconstruction_equals_skimage(device, connectivity, levels):
    rng, footprint = np.random.default_rng(levels), ndimage.generate_binary_structure(2, connectivity)
    for _ in range(40):
        mask = rng.integers(0, levels, rng.integers(1, 40, 2)).astype(np.float32)
        marker = (
            mask
            - rng.integers(0, levels, mask.shape).astype(np.float32)
            - levels * np.float32(rng.random(mask.shape) > 0.1)
        )
        ours = reconstruction.reconstruction_by_dilation(on(device, marker), on(device, mask), connectivity)
        assert np.array_equal(host(ours), reference.reconstruction(marker, mask, footprint=footprint))
        ours = reconstruction.reconstruction_by_erosion(on(device, -marker), on(device, -mask), connectivity)
        assert np.array_equal(host(ours), reference.reconstruction(-marker, -mask, "erosion", footprint))


def test_reconstruction_follows_a_long_path_in_each_image_of_a_batch(device):
    snake = np.zeros((101, 100), np.uint8)
    snake[::2], snake[1::4, -1], snake[3::4, 0] = 9, 9, 9
    marker = np.zeros((2, 101, 100), np.uint8)
    marker[0, 0, 0] = 7
    result = host(reconstruction.reconstruction_by_dilation(on(device, marker), on(device, np.stack([snake, snake]))))
    assert result.dtype == np.uint8
    assert np.array_equal(result[0], np.minimum(snake, 7)) and not result[1].any()


def test_a_marker_above_the_mask_is_refused(device):
    mask = on(device, noise((4, 4)))
    with pytest.raises(SarcdError, match="crosses"):
        reconstruction.reconstruction_by_dilation(mask + 1, mask)
