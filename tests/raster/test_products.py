"""The real product samples."""

import numpy as np
import pytest
import rasterio

import sarcd
from sarcd.errors import SarcdError

SAMPLES = {
    "gee_two_band_db/*.tif": ("db", 0),
    "opera_dual_pol/*20211119*VH.tif": ("power", 0),
    "opera_nan_border/*20240123T0*.tif": ("power", 0.65),
    "s1_db/*20150309*": ("db", 0),
    "s1_grd_gcps/*.tiff": ("amplitude", 0.02),
    "s1_single_look/lely_1.npy": ("amplitude", 0),
    "slc/*.vrt": ("amplitude", 0.063),
    "snap/slc.data/C22.img": ("power", 0.733),
    "snap/slc.dim": ("power", 0.733),
    "snap/slc.tif": ("power", 0.733),
}


@pytest.mark.parametrize("pattern", SAMPLES)
def test_scale_and_nodata_of_each_kind(extra, pattern):
    (path,), (scale, nodata) = extra("products").glob(pattern), SAMPLES[pattern]
    result = sarcd.detect(path, path)
    assert set(result.reading["scale"]) == {scale} and not result.changed.any()
    assert 1 - result.valid.mean() == pytest.approx(nodata, abs=0.01)


def test_snaps_two_formats_agree(extra):
    result = sarcd.detect(extra("products/snap/slc.dim"), extra("products/snap/slc.tif"))
    assert result.reading["band"] == ["C11", "C11", "C22", "C22"] and "resampled" not in " ".join(result.notes)
    assert result.grid.transform.almost_equals(rasterio.open(extra("products/snap/slc.tif")).transform)


def test_db_files_of_one_place_and_of_two(extra):
    first, second, elsewhere = sorted(extra("products/s1_db").glob("*.tif"))
    assert 0.005 < sarcd.detect(first, second).changed.mean() < 0.15
    with pytest.raises(SarcdError, match="do not overlap"):
        sarcd.detect(first, elsewhere)


@pytest.mark.parametrize("name", ["lely_1", "marais1_1"])
def test_single_look_images_keep_their_targets_and_get_no_grid(extra, name):
    noisy = np.load(extra("products/s1_single_look") / f"{name}.npy")
    clean = sarcd.despeckle(noisy)
    phases = [clean[row::2, column::2].mean() for row in (0, 1) for column in (0, 1)]
    assert np.ptp(phases) < 0.01 * clean.mean()
    assert abs(10 * np.log10(np.mean(clean**2) / np.mean(noisy**2))) < 0.5
    assert np.diff(np.log(clean)).std() < 0.35 * np.diff(np.log(noisy)).std()
    targets = noisy > 15 * np.median(noisy)
    kept = clean[targets] / noisy[targets]
    assert np.all(kept > 0.5) and np.sum(kept > 0.99) >= len(kept) / 2
