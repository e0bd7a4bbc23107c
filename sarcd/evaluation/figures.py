"""Pictures of a result. Large scenes are shrunk a strip at a time."""

import math
from collections.abc import Callable

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont

from sarcd.evaluation.scoring import Truth
from sarcd.ops.windows import block_mean
from sarcd.raster.band import both_valid
from sarcd.scene.result import Result
from sarcd.windows import Shape, Window, strips

DARKER, BRIGHTER = (0, 114, 255), (255, 140, 0)
HIT, FALSE_ALARM, MISS, NODATA = (255, 255, 255), (230, 40, 40), (40, 130, 255), (110, 110, 110)
_LONGEST = 1600


def _shrunk(shape: Shape, read: Callable[[Window], list[np.ndarray]], longest: int = _LONGEST) -> np.ndarray:
    """Block means ``(layers, h, w)``."""
    factor = math.ceil(max(shape) / longest)
    parts = (torch.from_numpy(np.stack(read(window), dtype=np.float32)) for window in strips(shape, multiple=factor))
    return torch.cat([block_mean(part, factor) for part in parts], 1).numpy()


def date_pictures(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Both dates as 8-bit greys, with one stretch."""
    both = _shrunk(result.grid.shape, lambda window: result.stack.read(window)[0][:2])
    white = np.quantile(both[both > 0], 0.99) if both.any() else 1
    before, after = (255 * np.minimum(both / white, 1) ** 0.8).astype(np.uint8)
    return before, after


def overlay_picture(result: Result) -> np.ndarray:
    """RGBA: blue where darker, orange where brighter, clear elsewhere."""

    def read(window: Window) -> list[np.ndarray]:
        direction = result.read_direction(window)
        return [direction < 0, direction > 0]

    darker, brighter = _shrunk(result.grid.shape, read)
    colour = np.where((darker >= brighter)[..., None], DARKER, BRIGHTER)
    return np.dstack([colour, 255 * np.sqrt(darker + brighter)]).astype(np.uint8)


def error_picture(result: Result, truth: Truth) -> np.ndarray:
    """RGB: hits white, false alarms red, misses blue, nodata grey, the rest black."""

    def read(window: Window) -> list[np.ndarray]:
        (changed, present), (true, known) = result.read_changed(window), truth.read(window)
        valid = np.asarray(both_valid(present, known))
        return [valid & changed & true, valid & changed & ~true, valid & ~changed & true, ~valid]

    shares = _shrunk(result.grid.shape, read, longest=4096)
    return np.tensordot(shares, np.float32([HIT, FALSE_ALARM, MISS, NODATA]), (0, 0)).round().astype(np.uint8)  # type: ignore[arg-type]


def summary_picture(result: Result, truth: Truth) -> np.ndarray:
    """Before, after, the change and the errors side by side, for a scene of a few hundred pixels."""
    before, after = (Image.fromarray(date).convert("RGBA") for date in date_pictures(result))
    panels = {
        "Before": before,
        "After": after,
        "Change: blue darker, orange brighter": Image.alpha_composite(after, Image.fromarray(overlay_picture(result))),
        "Hits white, false alarms red, misses blue": Image.fromarray(error_picture(result, truth)),
    }
    gap, top = 8, 30
    sheet = Image.new("RGB", (len(panels) * (before.width + gap) + gap, before.height + top + gap), "white")
    for index, (title, panel) in enumerate(panels.items()):
        left = gap + index * (before.width + gap)
        sheet.paste(panel, (left, top))
        ImageDraw.Draw(sheet).text((left, 5), title, "black", ImageFont.load_default(18))
    return np.asarray(sheet)
