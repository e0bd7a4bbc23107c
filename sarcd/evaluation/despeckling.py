"""Scoring a despeckler: against clean images under synthetic speckle, and on real images."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sarcd.data.benchmark import (
    MORE_SCENES,
    SCENES,
    benchmark_pair,
    data_folder,
    fetched_folder,
    images_in,
    place_folders,
)
from sarcd.errors import SarcdError, check_number
from sarcd.evaluation.tables import Record, markdown, write_records
from sarcd.ops.estimates import block_levels, speckle_level
from sarcd.ops.pyramids import DB
from sarcd.ops.speckle import add_speckle
from sarcd.ops.ssim import ssim_map
from sarcd.ops.windows import block_mean
from sarcd.raster.dates.acquisition import matched
from sarcd.raster.dates.pairs import open_dates
from sarcd.raster.formats.workspace import Workspace
from sarcd.raster.pixels.areas import Scope
from sarcd.raster.pixels.place import open_place
from sarcd.raster.pixels.stack import common_grid, open_stack
from sarcd.scene.despeckling import despeckle
from sarcd.simulation.clean import read_clean
from sarcd.windows import Window

Despeckle = Callable[..., np.ndarray]
"""From amplitudes, and their looks or None."""
FIGURES = {"psnr": "PSNR (dB)", "ssim": "SSIM", "enl": "looks", "ratio_mean": "ratio's mean"}
FIGURES |= {"deviation_db": "deviation (dB)"}
_SIDE, _BLOCK = 1024, 24
"""Of a larger real image the middle is used; and its looks are counted in blocks of this side."""
_PICTURES = (".png", ".bmp", ".jpg", ".jpeg")


def psnr(estimate: Tensor, clean: Tensor) -> Tensor:
    """In dB, for each of ``(N, 1, H, W)`` images of 0 to 255."""
    return 10 * (255**2 / (estimate - clean).square().mean((1, 2, 3)).clamp(min=1e-2)).log10()


def on_clean(clean: Tensor, looks: float, seed: int, despeckled: Despeckle) -> dict[str, float]:
    """With white speckle of known ``looks``. Both images are clipped to 0-255."""
    noisy = add_speckle(clean, looks, torch.Generator().manual_seed(seed))
    estimate, clean = torch.from_numpy(despeckled(noisy, looks)).nan_to_num(0).clamp(0, 255), clean.clamp(0, 255)
    similarity = ssim_map(estimate, clean, 7, 255)[3:-3, 3:-3].mean()
    return {"psnr": float(psnr(estimate[None, None], clean[None, None])), "ssim": float(similarity)}


def equivalent_looks(power: Tensor, measured: Tensor) -> float | None:
    """Mean² over variance: the median of the tenth of the blocks in which the ``measured`` power varies least."""
    whole = np.s_[: len(power) // _BLOCK * _BLOCK, : power.shape[1] // _BLOCK * _BLOCK]
    if not power[whole].numel():
        return None
    means, squares = (block_mean(torch.stack([power, measured])[:, *whole].double() ** k, _BLOCK) for k in (1, 2))
    ours, theirs = (means.square() / (squares - means.square())).flatten(1)
    ours, theirs = ours[theirs.isfinite()], theirs[theirs.isfinite()]
    return float(ours[theirs.topk(max(len(theirs) // 10, 1)).indices].median()) if len(theirs) else None


def on_real(dates: Tensor, despeckled: Despeckle) -> dict[str, float | None]:
    """Means over ``(dates, H, W)`` amplitudes with NaN for nodata.

    The deviation is from the mean log of the other dates, less that mean's own speckle; real change adds to it.
    """
    estimates = torch.stack([torch.from_numpy(despeckled(date, None)) for date in dates]).clamp(min=1e-3)
    looks = [equivalent_looks(ours.square(), date.square()) for ours, date in zip(estimates, dates, strict=True)]
    figures = {"enl": fmean(known) if (known := [own for own in looks if own is not None]) else None}
    figures["ratio_mean"] = float((dates / estimates).square().nanmean())
    if len(dates) > 1:
        logs, level = dates.clamp(min=1e-3).log(), fmean(_speckle_level(date) for date in dates)
        errors = estimates.log() - (logs.nansum(0) - logs) / (logs.isfinite().sum(0) - 1)
        variance = (errors - errors.nanmean((1, 2), keepdim=True)).square().nanmean()
        figures["deviation_db"] = DB * float((variance - level**2 / (len(dates) - 1)).clamp(min=0).sqrt())
    return figures


def _speckle_level(date: Tensor) -> float:
    return speckle_level(block_levels(date.nan_to_num(0), date.isfinite()))


def read_dates(source: Path | list[Path], scale: str = "auto", band: Any = None, nodata: float | None = None) -> Tensor:
    """``(dates, H, W)`` amplitudes in the first polarisation, with NaN for nodata, of a place or of one image."""
    if isinstance(source, Path) and source.is_file():
        found = matched(open_dates([source], band, 1, workspace := Workspace()), forced=True, most=1)
        stack = open_stack(found, common_grid(found), scale, nodata, Scope())
        stack.workspace = workspace
    else:
        stack = open_place(source, scale, band, nodata)
    read = (stack.read_date(index, Window.middle(stack.grid.shape, _SIDE)) for index in range(len(stack.dates)))
    dates = [images[0] if valid is None else np.where(valid, images[0], np.nan) for images, valid in read]
    return torch.from_numpy(np.array(dates, np.float32))


def _sources(dataset: dict[str, Any], clean: bool | None) -> Iterator[tuple[str, Any, bool]]:
    """Names, what to read, and whether that is a clean image. Unless it is said, pictures in one folder are."""
    if dataset["path"] is None and not dataset["scenes"]:
        raise SarcdError("dataset=folder needs a folder; add dataset.path=DIR")
    for name in [dataset["path"]] if dataset["path"] is not None else dataset["scenes"]:
        if dataset["path"] is None and name in (*SCENES, *MORE_SCENES):
            yield name, [(pair := benchmark_pair(name)).before, pair.after], False
            continue
        folder = Path(name) if dataset["path"] else data_folder() / name if name == "set12" else fetched_folder(name)
        if not folder.is_dir():
            raise SarcdError(f"{folder}: is not a folder; put the images there, or give another as dataset.path=DIR")
        images = images_in(folder)
        are_pictures = bool(images) and all(path.suffix.lower() in _PICTURES for path in images)
        if are_pictures if clean is None else clean:
            yield from ((path.stem, path, True) for path in images)
        else:
            places = ((place, images_in(place)) for place in place_folders(folder))
            yield from ((place.name, own[0] if len(own) == 1 else place, False) for place, own in places)


def _table(records: list[Record], keys: list[str]) -> str:
    rows = [["image", *(FIGURES[key] for key in keys)]]
    for record in records:
        name = record["scene"] + (f", looks {record['looks']}" if "looks" in record else "")
        rows.append([name, *("" if record.get(key) is None else f"{record[key]:.3f}" for key in keys)])
    return markdown(rows)


def evaluate_despeckler(config: dict[str, Any], folder: Path, device: str) -> float:
    """Write ``metrics.json`` and ``metrics.csv``, and return the mean of the main figure, where more is better."""
    options = {"weights": config["ckpt"], "trust_code": config["trust_code"], "tile": config["tile"], "device": device}
    despeckled, records = partial(despeckle, scale="amplitude", **options), list[Record]()
    levels = config["looks"] if isinstance(config["looks"], list) else [config["looks"]]
    for looks in levels or [None]:
        check_number("looks", looks, 0.1)
    label = "shipped" if config["ckpt"] is None else str(config["ckpt"])
    for number, (name, source, is_clean) in enumerate(_sources(config["dataset"], config["clean"]), 1):
        own = {"label": label, "scene": name, "seed": config["seed"]}
        if is_clean:
            image, seed = read_clean(source), number + 2**16 * (config["seed"] or 0)
            records += [own | {"looks": looks} | on_clean(image, looks, seed, despeckled) for looks in levels]
        else:
            dates = read_dates(source, config["scale"], config["band"], config["nodata"])
            records.append(own | on_real(dates, despeckled))
    if not records:
        raise SarcdError(f"{config['dataset']['path']}: holds no images; check dataset.path")
    known = {key: [record[key] for record in records if record.get(key) is not None] for key in FIGURES}
    means = {key: fmean(values) for key, values in known.items() if values}
    monitor = next(key for key in ("psnr", "deviation_db", "enl", "ratio_mean") if key in means)
    sign = -1 if monitor == "deviation_db" else 1
    columns = ("label", "scene", "looks", *FIGURES)
    write_records(folder, "metrics", records, columns, monitor=monitor, mode="max" if sign > 0 else "min", **means)
    print(_table([*records, {"scene": "mean", **means}], list(means)))
    if "psnr" in means and config["clean"] is None:
        print("pictures in one folder are taken for clean images; for real ones add clean=false")
    print(f"wrote {folder}")
    return sign * means[monitor]
