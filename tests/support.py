"""Small generated inputs, made with NumPy and rasterio alone."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import rasterio
import torch
from affine import Affine
from PIL import Image
from scipy import ndimage

from sarcd.config import names

ROOT = Path(__file__).parent.parent
METHODS = names("method")
UTM = {"crs": "EPSG:32632", "transform": Affine(10, 0, 500_000, 0, -10, 5_000_000)}


def on(device, array):
    return torch.from_numpy(np.ascontiguousarray(array)).to(device)


def host(tensor):
    return tensor.cpu().numpy()


def noise(shape, seed=0, high=255):
    return (np.random.default_rng(seed).random(shape) * high).astype(np.float32)


def speckled(ground, looks, rng):
    return (ground * np.sqrt(rng.gamma(looks, 1 / looks, ground.shape))).astype(np.float32)


def textured(shape, rng):
    return 100 * np.exp(1.2 * ndimage.gaussian_filter(rng.normal(size=shape), 1.5))


def flood_pair(shape=(96, 112), looks=8, seed=0, box=None, factor=0.2):
    """Amplitudes around 100 before and after a rectangle changed by ``factor``, and that rectangle."""
    rng = np.random.default_rng(seed)
    ground, truth = textured(shape, rng), np.zeros(shape, bool)
    truth[box or np.s_[shape[0] // 4 : shape[0] // 2, shape[1] // 3 : 3 * shape[1] // 4]] = True
    return speckled(ground, looks, rng), speckled(ground * np.where(truth, factor, 1), looks, rng), truth


def eight_bit(image):
    return np.clip(np.round(image), 0, 255).astype(np.uint8)


def write(path, array, names=(), tags=None, driver="GTiff", **profile):
    """A raster of one band or of bands first; in UTM unless the profile says otherwise."""
    bands = np.asarray(array).reshape(-1, *np.shape(array)[-2:])
    size = {"count": len(bands), "height": bands.shape[1], "width": bands.shape[2], "dtype": bands.dtype}
    with rasterio.open(path, "w", driver=driver, **{**size, **UTM, **profile}) as dataset:
        dataset.write(bands)
        dataset.update_tags(**tags or {})
        for index, name in enumerate(names, 1):
            dataset.set_band_description(index, name)
    return path


def read(path):
    with rasterio.open(path) as dataset:
        return dataset.read(1)


def write_pair(folder, **options):
    """before.png, after.png and truth.png."""
    folder.mkdir(parents=True, exist_ok=True)
    before, after, truth = flood_pair(**options)
    paths = [folder / f"{name}.png" for name in ("before", "after", "truth")]
    for path, image in zip(paths, (before, after, truth * 255), strict=True):
        Image.fromarray(eight_bit(image)).save(path)
    return paths


def scene_files(data, scene):
    return [data / "benchmark" / scene / f"{name}.bmp" for name in ("before", "after", "truth")]


def agreement(first, second):
    return np.mean(first == second)


def program(*arguments, **options):
    """sarcd in a process of its own."""
    command = [sys.executable, "-m", "sarcd", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
