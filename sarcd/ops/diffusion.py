"""Smoothing that stops at edges. Nothing flows across the border or into nodata."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from sarcd.errors import check_number
from sarcd.ops.precision import floating, in_float32


def _forward_differences(image: Tensor, valid: Tensor | None) -> tuple[Tensor, Tensor]:
    """To the pixel below and to that on the right; 0 where either has no data."""
    down, right = image.diff(dim=-2), image.diff(dim=-1)
    if valid is not None:
        down, right = down * (valid[..., 1:, :] & valid[..., :-1, :]), right * (valid[..., 1:] & valid[..., :-1])
    return F.pad(down, (0, 0, 0, 1)), F.pad(right, (0, 1))


def _divergence(down: Tensor, right: Tensor) -> Tensor:
    """The sum of what flows into each pixel from its four neighbours. The last row and column are 0."""
    return down - down.roll(1, -2) + right - right.roll(1, -1)


@in_float32
def srad(
    image: Tensor, iterations: int = 5, valid: Tensor | None = None, step: float = 0.15, epsilon: float = 1e-4
) -> Tensor:
    """Speckle-reducing anisotropic diffusion (Yu and Acton 2002) of ``(..., H, W)`` values from 0 up.

    With d the four differences to the neighbours, ``G = Σd² / I²`` and ``L = Σd / I``, the local variation is
    ``q² = (G/2 - L²/16) / (1 + L/4)²``, and the speckle's own ``R = exp(-0.3 n)``. Iteration n adds
    ``step / 4 Σ c d``, with ``c = 1 / (1 + (q² - R) / (R (1 + R)))`` of the lower or right pixel of each d, and at most
    ``1 / step``, which keeps it stable. Each iteration reaches two pixels.

    >>> srad(torch.tensor([[4.0, 8.0]]), 1)
    tensor([[4.2797, 7.7203]])
    """
    check_number("iterations", iterations, 0, 200, whole=True)
    image = floating(image if valid is None else torch.where(valid, image, 0))
    for number in range(1, iterations + 1):
        down, right = _forward_differences(image, valid)
        squares = down.square() + right.square() + down.roll(1, -2).square() + right.roll(1, -1).square()
        laplacian = _divergence(down, right)
        variation = (squares / 2 - laplacian.square() / 16) / (image + laplacian / 4 + epsilon).square()
        speckle = math.exp(-0.3 * number)
        conductance = (speckle * (1 + speckle) / (variation + speckle**2)).clamp(max=1 / step)
        image = image + step / 4 * _divergence(down * conductance.roll(-1, -2), right * conductance.roll(-1, -1))
    return image


@in_float32
def total_variation(image: Tensor, weight: float, iterations: int = 40, valid: Tensor | None = None) -> Tensor:
    """The u of ``(..., H, W)`` that minimises ``Σ (u - image)² / 2 + weight |∇u|``, by Chambolle's (2004) projection.

    The number of ``iterations`` is fixed, and each reaches one pixel.
    """
    check_number("weight", weight, 1e-6)
    check_number("iterations", iterations, 0, 2000, whole=True)
    image = floating(image if valid is None else torch.where(valid, image, 0))
    result, down, right = image, torch.zeros_like(image), torch.zeros_like(image)
    for _ in range(iterations):
        vertical, horizontal = _forward_differences(result, valid)
        norm = 1 + (vertical.square() + horizontal.square() + 1e-20).sqrt() / (4 * weight)
        down, right = (down + vertical / 4) / norm, (right + horizontal / 4) / norm
        result = image + _divergence(down, right)
    return result
