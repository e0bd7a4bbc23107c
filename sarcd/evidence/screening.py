"""Running a network only where something could be marked."""

from itertools import pairwise

import torch.nn.functional as F
from torch import Tensor

from sarcd.ops.local import CELL
from sarcd.windows import Window

_ROWS = 4
"""Cells are gathered in strips this many high."""


def busy_windows(wanted: Tensor, core: Window, context: int) -> list[Window]:
    """Rectangles that cover the cells of the ``core`` that hold any of ``wanted``, which is at half size.

    Each will be read with ``context`` more pixels all round; if that saves nothing, the result is the core itself.
    """
    cells = F.max_pool2d(wanted[None].float(), CELL // 2, ceil_mode=True)[0].bool().cpu()
    gap, windows = 2 * context // CELL, list[Window]()
    for top in range(0, len(cells), _ROWS):
        strip = cells[top : top + _ROWS]
        columns = strip.any(0).nonzero()[:, 0].tolist()
        starts = [0, *(at for at in range(1, len(columns)) if columns[at] - columns[at - 1] > gap), len(columns)]
        for first, last in pairwise(starts) if columns else ():
            left, right = columns[first], columns[last - 1] + 1
            rows = strip[:, left:right].any(1).nonzero()[:, 0].tolist()
            windows.append(Window(*(CELL * edge for edge in (top + rows[0], left, top + rows[-1] + 1, right))))

    def cost(window: Window) -> int:
        return (window.shape[0] + 2 * context) * (window.shape[1] + 2 * context)

    merged: list[Window] = []
    for window in filter(lambda window: not window.is_empty, (window.overlap(core) for window in windows)):
        for other in merged:
            both = Window(*map(min, window[:2], other[:2]), *map(max, window[2:], other[2:]))
            if cost(both) <= cost(window) + cost(other):
                merged.remove(other)
                window = both
                break
        merged.append(window)
    return merged if sum(map(cost, merged)) < cost(core) else [core]
