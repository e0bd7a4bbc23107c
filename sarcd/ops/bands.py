"""Running a local op on a large image in bands of rows."""

from collections.abc import Callable

import torch
from torch import Tensor

_BAND_PIXELS = 2**19


def in_bands(op: Callable[[Tensor, Tensor], object], image: Tensor, reach: int, fill: float) -> Tensor:
    """Call ``op(padded, out)`` for bands of the result. ``padded`` has ``reach`` more pixels on every side.

    Beyond the image they are ``fill``. On a CPU, the temporaries of a band stay in the cache and are reused by the
    allocator, where those of a whole image each cost fresh pages. That is worth a factor of two to three.
    """
    *batch, height, width = image.shape
    rows = max(_BAND_PIXELS // max(image[..., :1, :].numel(), 1), 8 * reach, 1)
    is_whole = image.device.type != "cpu" or image.requires_grad or height < 3 * rows
    rows = max(height, 1) if is_whole else rows
    result = torch.empty_like(image, memory_format=torch.contiguous_format)
    buffer = image.new_empty((*batch, rows + 2 * reach, width + 2 * reach))
    buffer[..., :reach] = buffer[..., reach + width :] = buffer[..., :reach, :] = fill
    for top in range(0, height, rows):
        out, source = result[..., top : top + rows, :], image[..., max(top - reach, 0) : top + rows + reach, :]
        padded, first = buffer[..., : out.shape[-2] + 2 * reach, :], max(reach - top, 0)
        padded[..., first : first + source.shape[-2], reach : reach + width] = source
        padded[..., first + source.shape[-2] :, :] = fill
        op(padded, out)
    return result
