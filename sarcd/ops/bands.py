"""Running a local op on a large image in bands of rows."""

from collections.abc import Callable

import torch
from torch import Tensor

_BAND_PIXELS = 2**19


def in_bands(op: Callable[[Tensor, Tensor | None], Tensor], image: Tensor, valid: Tensor | None, reach: int) -> Tensor:
    """``op(image, valid)``, for an op that keeps shape and type and looks no further than ``reach`` rows.

    On a CPU, the temporaries of a band stay in the cache and are reused by the allocator, where those of a whole
    image each cost fresh pages. That is worth a factor of two to three.
    """
    height, rows = image.shape[-2], _BAND_PIXELS // max(image[..., :1, :].numel(), 1)
    if image.device.type != "cpu" or height < 4 * rows or rows < 8 * reach or rows == 0:
        return op(image, valid)
    result = torch.empty_like(image)
    for top in range(0, height, rows):
        start = max(top - reach, 0)
        band = (..., slice(start, top + rows + reach), slice(None))
        part = op(image[band], None if valid is None else valid[band])
        result[..., top : top + rows, :] = part[..., top - start : top - start + rows, :]
    return result
