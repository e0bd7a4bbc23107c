"""Running a network in 16 bits where that is faster."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch

PRECISIONS = ("auto", "float32")


def fast_dtype(device: torch.device) -> torch.dtype | None:
    """bfloat16 on a processor with instructions for it, float16 on older GPUs with tensor cores, else None."""
    if device.type == "cuda":
        major = torch.cuda.get_device_capability(device)[0]
        return torch.bfloat16 if major >= 8 else torch.float16 if major == 7 else None
    has_instructions = device.type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    return torch.bfloat16 if has_instructions else None


def at_precision(precision: str, device: torch.device) -> AbstractContextManager[Any]:
    """``auto`` is the device's `fast_dtype`, and float32 without one."""
    dtype = fast_dtype(device) if precision == "auto" else None
    return nullcontext() if dtype is None else torch.autocast(device.type, dtype)
