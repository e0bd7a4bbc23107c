"""Choosing a torch device."""

import torch

from sarcd.errors import SarcdError


def resolve_device(name: str | torch.device, worker: int = 0) -> torch.device:
    """``auto`` is CUDA if there is any, else the CPU. Workers on one machine take its GPUs in turn."""
    if str(name) in ("auto", "cuda") and torch.cuda.is_available():
        return torch.device("cuda", worker % torch.cuda.device_count())
    if str(name) in ("auto", "cpu"):
        return torch.device("cpu")
    try:
        return torch.zeros(1, device=name).add(1).cpu().to(name).device
    except Exception as error:  # Each backend has its own way of being absent.
        raise SarcdError(f"device {str(name)!r} is not available here; use --device cpu or auto") from error
