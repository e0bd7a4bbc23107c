"""The network behind ``flood``: it finds open water on each of two dates."""

from dataclasses import dataclass

import torch
from torch import Tensor

from sarcd.nets.unet import UNet
from sarcd.ops.pyramids import DB, halved


@dataclass(frozen=True)
class FloodNetSpec:
    """Channels at a half, a quarter and an eighth of the image's size."""

    fine: int = 16
    middle: int = 48
    coarse: int = 64


class FloodNet(UNet):
    """Gives each pixel three logits: flooded, water on the second date, and water on the first."""

    kind = "floodnet"
    floor = 0.02
    """Added before logarithms, as a share of the dry land's amplitude."""

    def __init__(self, spec: FloodNetSpec) -> None:
        super().__init__(spec.fine, spec.middle, spec.coarse, 3)
        self.spec = spec

    @staticmethod
    def facts(dual: bool, stretched: bool, land_db: Tensor | None) -> Tensor:
        """What the network is told of a scene, ``(7,)``.

        ``stretched`` dates have unknown dB scales of their own. ``land_db`` is the calibrated backscatter of the dry
        land, ``(2, P)`` for the dates and polarisations, or None where the input is not calibrated.
        """
        levels = torch.zeros(2, 2, device="cpu")
        if land_db is not None:
            usual = torch.tensor([-10.0, -17.0], device="cpu")[: land_db.shape[1]]
            levels[:, : len(usual)] = (land_db.cpu() - usual) * (2 / DB)
        flags = torch.tensor([dual, stretched, land_db is not None], dtype=torch.float32, device="cpu")
        return torch.cat([flags, levels.flatten()])

    def forward(self, before: Tensor, after: Tensor, facts: Tensor, valid: Tensor | None = None) -> Tensor:
        """``(N, P, H, W)`` amplitudes over the dry land's, and ``(N, 7)`` `facts`, to ``(N, 3, H, W)`` logits."""
        shape = before.shape
        present = self.padded(torch.ones_like(before[:, 0]) if valid is None else valid.expand_as(before[:, 0]).float())
        first, second = (
            self.padded((date + self.floor).log().clamp(max=2) + 0.3) * present[:, None] * 1.5
            for date in (before, after)
        )
        share, dual = halved(present), facts[:, :1, None]
        full = [first[:, 0], second[:, 0], first[:, -1] * dual, second[:, -1] * dual]
        return self.run(full, [share, *(share * fact[:, None, None] for fact in facts.T)], shape) * 4
