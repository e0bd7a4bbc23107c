"""Difference operators: thin objects around `sarcd.ops.difference` that know their halo."""

from dataclasses import dataclass
from typing import Protocol

from torch import Tensor

from sarcd.errors import check_number, check_window
from sarcd.ops import difference


class Operator(Protocol):
    """Turns two ``(H, W)`` amplitude images into one that is higher where they differ."""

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
