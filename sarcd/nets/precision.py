"""Running a network in bfloat16 where that is faster."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch

PRECISIONS = ("auto", "float32")


def _has_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


def at_precision(precision: str, device: torch.device) -> AbstractContextManager[Any]:
    """``auto`` is bfloat16 on a processor that has instructions for it, and float32 elsewhere."""
    return (
        torch.autocast(device.type, torch.bfloat16) if precision == "auto" and _has_bfloat16(device) else nullcontext()
    )
