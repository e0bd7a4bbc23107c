"""The network behind ``auto``: a small U-Net that tells change from speckle and other harmless differences."""

from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from sarcd.errors import check_number


@dataclass(frozen=True)
class ChangeNetSpec:
    """Channels at a half, a quarter and an eighth of the image's size."""

    fine: int = 32
    middle: int = 64
    coarse: int = 64


def _layer(inputs: int, outputs: int, stride: int = 1) -> nn.Sequential:
    convolution = nn.Conv2d(inputs, outputs, 3, stride, padding=1)
    nn.init.kaiming_normal_(convolution.weight, a=0.5)
    return nn.Sequential(convolution, nn.ReLU(inplace=True))


class ChangeNet(nn.Module):
    """Gives each pixel the logit of change, and the log-ratio of the two dates without their speckle.

    Like FFDNet it works on 2×2 sub-images, so no layer runs at full size.
    """

    kind = "changenet"
    halo = 56
    """How far a pixel's result reaches."""
    stride = 8
    """Tile origins must be multiples of this."""
    floor = 0.03
    """Added before logarithms, as a share of the mean amplitude."""

    def __init__(self, spec: ChangeNetSpec) -> None:
        super().__init__()
        self.spec = spec
        fine, middle, coarse = spec.fine, spec.middle, spec.coarse
        for channels in (fine, middle, coarse):
            check_number("channels", channels, 1, 1024, whole=True)
        self.encode_fine = nn.Sequential(_layer(24, fine), _layer(fine, fine))
        self.encode_middle = nn.Sequential(_layer(fine, middle, 2), _layer(middle, middle))
        self.bottom = nn.Sequential(
            _layer(middle, coarse, 2), _layer(coarse, coarse), _layer(coarse, coarse), nn.Conv2d(coarse, middle, 1)
        )
        self.decode_middle = nn.Sequential(_layer(middle, middle), nn.Conv2d(middle, fine, 1))
        self.decode_fine = nn.Sequential(_layer(fine, fine), _layer(fine, fine), nn.Conv2d(fine, 8, 3, padding=1))

    def features(self, before: Tensor, after: Tensor, valid: Tensor | None) -> Tensor:
        """Six views of the pair, ``(N, 6, H, W)``. All are 0 on nodata, just as beyond the border."""
        first, second = before + self.floor, after + self.floor
        log_first, log_second = first.log(), second.log()
        views = [
            (log_first + log_second) * 0.5,
            log_second - log_first,
            (second - first) / (second + first) * 2,
            before.clamp(max=4) - 1,
            after.clamp(max=4) - 1,
            torch.ones_like(before),
        ]
        stacked = torch.stack(views, 1)
        return stacked if valid is None else torch.where(valid.unsqueeze(-3), stacked, 0)

    def forward(self, before: Tensor, after: Tensor, valid: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """``(N, H, W)`` amplitudes of any size, divided by the scene's mean, to (logit, log-ratio) of that shape."""
        height, width = before.shape[-2:]
        views = F.pad(self.features(before, after, valid), (0, -width % self.stride, 0, -height % self.stride))
        fine = self.encode_fine(F.pixel_unshuffle(views, 2).contiguous(memory_format=torch.channels_last))
        middle = self.encode_middle(fine)
        middle = F.interpolate(self.bottom(middle), scale_factor=2).add_(middle)
        fine = F.interpolate(self.decode_middle(middle), scale_factor=2).add_(fine)
        output = F.pixel_shuffle(self.decode_fine(fine).contiguous(), 2)[..., :height, :width].to(before.dtype)
        return output[:, 0] * 4, output[:, 1]

    def for_inference(self) -> "ChangeNet":
        """The network, ready to run."""
        return self.eval()
