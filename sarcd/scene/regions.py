"""Connected regions of a map, found a strip at a time. Pixels that touch at a corner are connected."""

from collections.abc import Callable, Iterator

import numpy as np

from sarcd.scene.planes import Plane
from sarcd.windows import Shape, Window, strips


class Regions:
    """Numbers the regions from 1. ``marked`` gives a window's booleans; ``corners`` False connects by sides only."""

    def __init__(self, shape: Shape, marked: Callable[[Window], np.ndarray], corners: bool = True) -> None:
        from scipy.sparse import coo_array, csgraph

        self.shape, self.marked, self.corners = shape, marked, corners
        links, above, sizes = [np.zeros((2, 0), np.int64)], None, [np.zeros(1, np.int64)]
        for _, pieces, first in self._pieces():
            sizes.append(np.bincount(pieces[pieces > 0])[1:])
            top, bottom = (np.where(row > 0, row + np.int64(first), 0) for row in (pieces[0], pieces[-1]))
            for shift in (0, 1, 2) if corners else (1,):
                if above is not None:
                    pairs = np.stack([top, np.pad(above, 1)[shift : shift + len(top)]])
                    links.append(pairs[:, pairs.all(0)])
            above = bottom
        size, (rows, columns) = np.concatenate(sizes), np.concatenate(links, axis=1)
        graph = coo_array((np.ones(len(rows), bool), (rows, columns)), shape=(len(size), len(size)))
        self._region = csgraph.connected_components(graph, directed=False)[1]  # The background stays number 0.
        self.sizes = np.bincount(self._region, size).astype(np.int64)
        """Pixels in each region."""

    def _pieces(self) -> Iterator[tuple[Window, np.ndarray, int]]:
        from scipy import ndimage

        first = 0
        for window in strips(self.shape):
            pieces, count = ndimage.label(self.marked(window), np.ones((3, 3)) if self.corners else None)
            yield window, pieces, first
            first += count

    def __iter__(self) -> Iterator[tuple[Window, np.ndarray]]:
        """Each strip with its pixels' region numbers, 0 outside any."""
        for window, pieces, first in self._pieces():
            yield (
                window,
                np.concatenate([[0], self._region[first + 1 : first + 1 + pieces.max()]]).astype(np.int32)[pieces],
            )


def drop_small_regions(labels: Plane, least: int) -> None:
    """Unmark the changed regions of fewer than ``least`` pixels."""
    regions = Regions(labels.shape, lambda window: labels.read(window) == 1)
    small = (regions.sizes < least) & (regions.sizes > 0)
    for window, numbers in regions:
        labels.write(window, np.where(small[numbers], np.uint8(0), labels.read(window)))
