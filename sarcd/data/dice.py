"""Seeded random choices for the simulators."""

import math
import random

import torch
from torch import Tensor


class Dice(random.Random):
    """Python's generator for single numbers, with a torch generator for images, both fixed by one key."""

    def __init__(self, *key: object) -> None:
        super().__init__(repr(key))
        self.generator = torch.Generator().manual_seed(self.getrandbits(63))

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def log_uniform(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def sign(self) -> int:
        return self.choice((-1, 1))

    def normal(self, *shape: int) -> Tensor:
        return torch.randn(shape, generator=self.generator)

    def unit(self, *shape: int) -> Tensor:
        return torch.rand(shape, generator=self.generator)
