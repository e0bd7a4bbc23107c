"""Unsupervised change detection in SAR images.

The public names load on first use, so that importing the package does not import torch.
"""

from importlib import import_module
from typing import Any

from sarcd.errors import SarcdError

__version__ = "0.1.0"

_HOMES = {
    "detect": "sarcd.scene.detection",
    "despeckle": "sarcd.scene.despeckling",
    "Result": "sarcd.scene.result",
    "Limits": "sarcd.scene.limits",
    "score": "sarcd.evaluation.scoring",
    "Metrics": "sarcd.evaluation.metrics",
}
__all__ = ["Limits", "Metrics", "Result", "SarcdError", "__version__", "despeckle", "detect", "score"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sarcd' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
