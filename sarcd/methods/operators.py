"""Difference operators: thin objects around `sarcd.ops.difference` that know their halo."""

from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor

from sarcd.errors import check_number, check_window
from sarcd.ops import difference
from sarcd.ops.diffusion import srad, total_variation
from sarcd.ops.wavelets import fusion_reach, wavelet_fusion
from sarcd.ops.windows import fill_invalid


class Operator(Protocol):
    """Turns two ``(H, W)`` amplitude images into one that is higher where they differ.

    One that needs tile origins on multiples of some number has that as ``align``. One whose halo is far more than
    the pixels that it averages has their radius as ``blur``; the direction of a change is taken over those.
    """

    @property
    def halo(self) -> int: ...

    def __call__(self, before: Tensor, after: Tensor, valid: Tensor | None) -> Tensor: ...


@dataclass
class LogRatio:
    offset: float = 1.0
    halo = 0

    def __post_init__(self) -> None:
        check_number("operator.offset", self.offset, 1e-6)

    def __call__(self, before: Tensor, after: Tensor, valid: Tensor | None) -> Tensor:
        return difference.log_ratio(before, after, self.offset)


class Subtraction:
    halo = 0

    def __call__(self, before: Tensor, after: Tensor, valid: Tensor | None) -> Tensor:
        return difference.subtraction(before, after)


class NormalisedRatio:
    halo = 0

    def __call__(self, before: Tensor, after: Tensor, valid: Tensor | None) -> Tensor:
        return difference.normalised_ratio(before, after)


@dataclass
class _Windowed:
    size: int = 3

    def __post_init__(self) -> None:
        check_window("operator.size", self.size)

    @property
    def halo(self) -> int:
        return self.size // 2


class MeanRatio(_Windowed):
    def __call__(self, before: Tensor, after: Tensor, valid: Tensor | None) -> Tensor:
        return difference.mean_ratio(before, after, self.size, valid)


class RatioMeanRatio(_Windowed):
    def __call__(self, before: Tensor, after: Tensor, valid: Tensor | None) -> Tensor:
        return difference.ratio_mean_ratio(before, after, self.size, valid)


class NeighbourhoodRatio(_Windowed):
    def __call__(self, before: Tensor, after: Tensor, valid: Tensor | None) -> Tensor:
        return difference.neighbourhood_ratio(before, after, self.size, valid)


@dataclass
class DiffusedLogRatio:
    """SRAD of each date, their log-ratio, and SRAD of that: the difference image of PCANet, CWNN and DDNet."""

    iterations: int = 5
    offset: float = 1.0
    blur = 1

    def __post_init__(self) -> None:
        check_number("operator.iterations", self.iterations, 0, 50, whole=True)
        check_number("operator.offset", self.offset, 1e-6)

    @property
    def halo(self) -> int:
        return 4 * self.iterations

    def __call__(self, before: Tensor, after: Tensor, valid: Tensor | None) -> Tensor:
        first, second = (srad(date, self.iterations, valid) for date in (before, after))
        return srad(difference.log_ratio(first, second, self.offset), self.iterations, valid)


@dataclass
class TotalVariationRatio:
    """The difference of the dates' logarithms, each denoised by total variation of this ``weight``."""

    weight: float = 0.6
    iterations: int = 30
    offset: float = 10.0
    blur = 1

    def __post_init__(self) -> None:
        check_number("operator.weight", self.weight, 1e-6)
        check_number("operator.iterations", self.iterations, 0, 500, whole=True)
        check_number("operator.offset", self.offset, 1e-6)

    @property
    def halo(self) -> int:
        return self.iterations

    def __call__(self, before: Tensor, after: Tensor, valid: Tensor | None) -> Tensor:
        logs = ((date + self.offset).log() for date in (before, after))
        first, second = (total_variation(log, self.weight, self.iterations, valid) for log in logs)
        return (second - first).abs()


@dataclass
class WaveletFusion(_Windowed):
    """The mean ratio, with the ``weight``, fused with the log-ratio over ``span``, which brings it to about 0-1."""

    levels: int = 2
    weight: float = 0.5
    span: float = 2.0
    blur = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("operator.levels", self.levels, 1, 6, whole=True)
        check_number("operator.weight", self.weight, 0, 1)
        check_number("operator.span", self.span, 1e-3)

    @property
    def halo(self) -> int:
        return super().halo + 2 * fusion_reach(self.levels)

    def __call__(self, before: Tensor, after: Tensor, valid: Tensor | None) -> Tensor:
        ratios = difference.mean_ratio(before, after, self.size, valid), difference.log_ratio(before, after) / self.span
        both = torch.stack(ratios)
        both = both if valid is None else fill_invalid(both, valid, 0, (3, 2 * fusion_reach(self.levels) + 1))
        return wavelet_fusion(both[0], both[1], self.levels, self.weight).clamp_(min=0)
