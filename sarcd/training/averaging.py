"""An exponential moving average of the weights."""

import torch
from lightning.pytorch.callbacks import WeightAveraging
from torch import Tensor

from sarcd.errors import check_number


class Ema(WeightAveraging):
    """Validation, checkpoints and the export get the average.

    The decay rises to ``decay`` as (1 + n) / (10 + n) over the steps n, so that the first weights leave no trace.
    """

    def __init__(self, decay: float = 0.999) -> None:
        check_number("callbacks.ema.decay", decay, 0, 1)
        super().__init__(avg_fn=self._averaged)
        self.decay = decay

    def _averaged(self, average: Tensor, current: Tensor, count: Tensor) -> Tensor:
        if not current.is_floating_point():
            return current
        return torch.lerp(current, average, ((1 + count) / (10 + count)).clamp(max=self.decay).to(current.dtype))
