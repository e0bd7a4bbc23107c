"""Networks that classify a pixel from the ``(N, C, size, size)`` patch around it, and give two outputs.

The second is for change. They are written from the papers' and their authors' descriptions.
"""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from sarcd.ops.cosine import dct2


class CWNN(nn.Module):
    """Gao et al. 2019: LeNet with sigmoids, on both dates' patches enlarged to 14×28 and set one above the other.

    The paper pools by the low bands of a dual-tree wavelet transform, whose filters are not published. Those are means.
    """

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            *(nn.Conv2d(1, 6, 5), nn.Sigmoid(), nn.AvgPool2d(2)),
            *(nn.Conv2d(6, 12, 5), nn.Sigmoid(), nn.AvgPool2d(2)),
            *(nn.Flatten(), nn.Linear(192, 96), nn.Sigmoid(), nn.Linear(96, 2)),
        )
        for layer in self.layers:
            if isinstance(layer, nn.Conv2d | nn.Linear) and layer.bias is not None:
                nn.init.xavier_uniform_(layer.weight)
                nn.init.zeros_(layer.bias)

    def forward(self, patches: Tensor) -> Tensor:
        large = F.interpolate(patches[:, :2] / 255, (14, 28), mode="bilinear")
        return self.layers(large.reshape(-1, 1, 28, 28).contiguous(memory_format=torch.channels_last))


def _normalised(layer: nn.Conv2d) -> nn.Sequential:
    return nn.Sequential(layer, nn.BatchNorm2d(layer.out_channels), nn.ReLU())


class _MultiRegion(nn.Module):
    """A convolution each for the whole patch, its three middle rows and its three middle columns."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.widen = _normalised(nn.Conv2d(inputs, 3 * width, 1, bias=False))
        self.whole, self.rows, self.columns = (_normalised(nn.Conv2d(width, width, 3, padding=1)) for _ in range(3))

    def forward(self, patches: Tensor) -> Tensor:
        whole, rows, columns = self.widen(patches).chunk(3, 1)
        rim = (patches.shape[-1] - 3) // 2
        rows, columns = self.rows(rows.narrow(2, rim, 3)), self.columns(columns.narrow(3, rim, 3))
        return self.whole(whole) + F.pad(rows, (0, 0, rim, rim)) + F.pad(columns, (rim, rim))


class DDNet(nn.Module):
    """Qu et al. 2022: four multi-region blocks, beside the patch's DCT coefficients, half of which gate the others."""

    def __init__(self, channels: int = 3, size: int = 7, width: int = 5) -> None:
        super().__init__()
        self.spatial = nn.Sequential(*(_MultiRegion(width if block else channels, width) for block in range(4)))
        self.head = nn.Sequential(nn.Linear(width * size**2 + 32 * channels, 10), nn.Linear(10, 2))

    def forward(self, patches: Tensor) -> Tensor:
        spectrum = dct2(F.interpolate(patches, 8, mode="bilinear", align_corners=True)).flatten(2)
        return self.head(torch.cat([self.spatial(patches).flatten(1), F.glu(spectrum).flatten(1)], 1))


class MSAPNet(nn.Module):
    """A reconstruction from the description of Wang et al. 2020: convolutions, and means at several ``scales``."""

    def __init__(self, channels: int = 3, width: int = 12, scales: Sequence[int] = (1, 3, 5, 7)) -> None:
        super().__init__()
        self.features = nn.Sequential(nn.BatchNorm2d(channels), _normalised(nn.Conv2d(channels, width, 3)))
        self.head = nn.Sequential(nn.Linear(width * len(scales), 2 * width), nn.ReLU(), nn.Linear(2 * width, 2))
        self.scales = scales

    def forward(self, patches: Tensor) -> Tensor:
        features = self.features(patches)
        side = features.shape[-1]
        middles = (features.narrow(2, (side - own) // 2, own).narrow(3, (side - own) // 2, own) for own in self.scales)
        return self.head(torch.cat([middle.mean((2, 3)) for middle in middles], 1))
