"""A stack of rasters as the scene that a method sees."""

import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from sarcd.errors import check_number
from sarcd.methods.base import Tile
from sarcd.raster.stack import Images, Stack
from sarcd.scene.executors import Executor, Task
from sarcd.windows import Shape, Window, tiles

T = TypeVar("T")


def to_tensor(array: np.ndarray | None, device: torch.device) -> Any:
    if array is None:
        return None
    return torch.from_numpy(array if array.flags.writeable else array.copy()).to(device)


def to_array(tensor: Tensor) -> np.ndarray:
    return tensor.cpu().numpy()


def make_tile(pixels: Images, window: Window, core: Window, device: torch.device) -> Tile:
    images, valid = pixels
    return Tile([to_tensor(image, device).contiguous() for image in images], to_tensor(valid, device), window, core)


def tile_side(asked: int | None, default: int) -> int:
    """The side that the user asked for; 0 means no tiling."""
    if asked is None:
        return default
    check_number("--tile", asked, 0, whole=True)
    return asked or 2**31


def tile_pixels(shape: Shape, side: int, halo: int) -> int:
    return min(side + 2 * halo, shape[0]) * min(side + 2 * halo, shape[1])


@dataclass
class _TileTask:
    """Reads its own window, wherever it runs."""

    stack: Stack
    function: Callable[[Tile], Any]
    halo: int
    align: int

    def __call__(self, core: Window, device: torch.device) -> Any:
        window = core.grown(self.halo, self.stack.grid.shape, self.align)
        images, valid = self.stack.read(window)
        if valid is not None and not valid[core.inside(window)].any():
            return None
        return self.function(make_tile((images, valid), window, core, device))


class TiledScene:
    def __init__(self, stack: Stack, side: int, executor: Executor, progress: bool) -> None:
        self.stack, self.executor, self.progress = stack, executor, progress
        self.shape = stack.grid.shape
        self.windows = tiles(self.shape, side)

    def run(self, task: Task, items: Iterable[Any], label: str, executor: Executor | None = None) -> Iterator[Any]:
        """One task for each tile. The progress bar appears once a pass has taken a second."""
        results = (executor or self.executor).map(task, items)
        if not self.progress or len(self.windows) == 1:
            return results
        interval = 0.5 if sys.stderr.isatty() else 15  # A log file keeps every line.
        return iter(tqdm(results, label, len(self.windows), leave=False, unit="tile", delay=1, mininterval=interval))

    def map(
        self, function: Callable[[Tile], T], halo: int = 0, align: int = 1, label: str = "surveying"
    ) -> Iterator[tuple[Window, T]]:
        results = self.run(_TileTask(self.stack, function, halo, align), self.windows, label)
        return ((window, result) for result, window in zip(results, self.windows, strict=True) if result is not None)

    def sample(self) -> list[Tile]:
        return [make_tile(pixels, window, window, self.executor.device) for window, pixels in self.stack.sample]

    def note(self, text: str) -> None:
        self.stack.notes.append(text)
