"""Muon (Jordan et al. 2024) for convolutions, which ``torch.optim.Muon`` does not take."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor


def orthogonalise(matrix: Tensor, steps: int = 5) -> Tensor:
    """Push every singular value of a wide matrix towards 1 by Newton-Schulz iteration."""
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(steps):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix


class Muon(torch.optim.Optimizer):
    """Orthogonalised momentum for kernels, and Adam for biases and norms.

    Kernel updates are scaled to Adam's typical size, so that one learning rate serves both.
    """

    def __init__(self, params: Iterable[Tensor], lr: float, momentum: float = 0.9, weight_decay: float = 0.0) -> None:
        super().__init__(params, {"lr": lr, "momentum": momentum, "weight_decay": weight_decay})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:  # type: ignore[override]
        with torch.enable_grad():
            loss = None if closure is None else closure()
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    if parameter.grad is not None:
                        with torch.autocast(parameter.device.type, enabled=False):
                            self._update(parameter, parameter.grad, group)
        return loss

    def _update(self, parameter: Tensor, gradient: Tensor, group: dict[str, Any]) -> None:
        state, momentum = self.state[parameter], group["momentum"]
        mean = state.setdefault("mean", torch.zeros_like(parameter)).lerp_(gradient, 1 - momentum)
        if parameter.ndim > 1:
            matrix = gradient.lerp(mean, momentum).reshape(len(parameter), -1)
            update = orthogonalise(matrix).reshape(parameter.shape) * 0.2 * max(matrix.shape) ** 0.5
            parameter.mul_(1 - group["lr"] * group["weight_decay"])
        else:
            state["count"] = count = state.get("count", 0) + 1
            square = state.setdefault("square", torch.zeros_like(parameter)).lerp_(gradient.square(), 0.01)
            update = mean / (1 - momentum**count) / ((square / (1 - 0.99**count)).sqrt() + 1e-10)
        parameter.sub_(update, alpha=group["lr"])
