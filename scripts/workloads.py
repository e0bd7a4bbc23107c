"""The benchmark's inputs, and for each case the call of sarcd and of its peer."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

Call = Callable[[], Any]
CASES = {  # The peer, and how many times as fast as it sarcd aims to be.
    "logratio_fcm": ("scikit-fuzzy", 100),
    "morph_kmeans": ("SciPy, scikit-learn", 8),
    "mwp_ssim": ("SciPy", 5),
    "mrffcm": ("NumPy", 5),
    "auto": ("morph_kmeans in SciPy", 1),
    "reconstruction, noise": ("scikit-image", 5),
    "reconstruction, spiral": ("scikit-image", 1),
    "dilation, disk of radius 3": ("OpenCV", 0.5),
    "window mean, 7x7": ("OpenCV", 0.5),
}


def flood(shape: tuple[int, int], seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Four-look amplitudes of a patchwork of fields, a twentieth of them flooded."""
    rng = np.random.default_rng(seed)

    def patches(side: int) -> np.ndarray:
        cells = rng.standard_normal([length // side + 1 for length in shape], np.float32)
        return cells.repeat(side, 0).repeat(side, 1)[: shape[0], : shape[1]]

    ground = 90 * np.exp(0.25 * patches(23))
    before, after = (
        clean * np.sqrt(rng.standard_gamma(4, shape, np.float32) / 4)
        for clean in (ground, np.where(patches(70) > 1.65, 20, ground))
    )
    return before, after


def spiral(size: int) -> tuple[np.ndarray, np.ndarray]:
    """A marker at the mouth of a corridor a pixel wide that winds to the centre."""
    mask, marker = np.zeros((2, size, size), np.float32)
    for start in range(0, size // 2 - 2, 2):
        end = size - 1 - start
        mask[start, max(start - 2, 0) : end + 1] = mask[start : end + 1, end] = 1
        mask[end, start : end + 1] = mask[start + 2 : end + 1, start] = 1
    marker[0, 0] = 1
    return marker, mask


def inputs(case: str, size: int) -> tuple[np.ndarray, ...]:
    if "," not in case:
        return flood((size, size))
    marker, mask = np.random.default_rng(0).random((2, size, size), np.float32)
    return spiral(size) if "spiral" in case else (marker * mask, mask) if "noise" in case else (mask,)


def ours(case: str, arrays: tuple[np.ndarray, ...], device: str) -> Call:
    """Methods run through the public `detect`, from arrays to the map."""
    import torch

    import sarcd
    from sarcd.ops import morphology, reconstruction, windows

    if "," not in case:
        detect = sarcd.detect
        return lambda: detect(arrays[0], arrays[1], method=case, device=device).changed
    ops: dict[str, Any] = {
        "reconstruction": reconstruction.reconstruction_by_dilation,
        "dilation": partial(morphology.dilation, element=morphology.disk(3)),
        "window mean": partial(windows.window_mean, size=7),
    }
    tensors = [torch.from_numpy(array).to(device) for array in arrays]
    return lambda: ops[case.partition(",")[0]](*tensors)[0, 0].item()  # Reading a value waits for a GPU.


def peer(case: str, arrays: tuple[np.ndarray, ...]) -> Call:
    import cv2
    import peers
    from skimage import morphology

    functions: dict[str, Any] = {
        "auto": peers.morph_kmeans,
        "reconstruction": morphology.reconstruction,
        "dilation": partial(cv2.dilate, kernel=morphology.disk(3)),
        "window mean": partial(cv2.blur, ksize=(7, 7)),
    }
    name = case.partition(",")[0]
    return partial(functions.get(name) or getattr(peers, name), *arrays)


def write_scene(folder: Path, shape: tuple[int, int]) -> None:
    """before.tif and after.tif: float32 power in plain strips, with a slanted border of zeros."""
    import rasterio
    from affine import Affine

    profile = {"height": shape[0], "width": shape[1], "count": 1, "dtype": "float32", "crs": "EPSG:32632"}
    profile |= {"transform": Affine(10, 0, 300_000, 0, -10, 5_200_000)}
    with (
        rasterio.open(folder / "before.tif", "w", **profile) as before,
        rasterio.open(folder / "after.tif", "w", **profile) as after,
    ):
        for top in range(0, shape[0], 700):
            rows = np.arange(top, min(top + 700, shape[0]))
            inside = np.arange(shape[1]) >= 0.1 * rows[:, None]
            for file, image in zip((before, after), flood(inside.shape, top), strict=True):
                file.write((image / 300) ** 2 * inside, 1, window=((top, rows[-1] + 1), (0, shape[1])))
