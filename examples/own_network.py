"""A new despeckler in one file, ranked beside FFDNet over two seeds.

python examples/own_network.py OUT [key=value ...]
"""

import os
import subprocess
import sys
from pathlib import Path

import torch
from torch import Tensor, nn


class Dilated(nn.Module):
    """A despeckler is any module with ``forward(image, level) -> image``, each ``(N, 1, H, W)``."""

    def __init__(self, width: int = 16) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for inputs, dilation in ((2, 1), (width, 2), (width, 3)):
            layers += [nn.Conv2d(inputs, width, 3, padding="same", dilation=dilation), nn.ReLU()]
        self.noise = nn.Sequential(*layers, nn.Conv2d(width, 1, 3, padding=1))

    def forward(self, image: Tensor, level: Tensor) -> Tensor:
        return image - level * self.noise(torch.cat([image, level], 1))


if __name__ == "__main__":
    out, sarcd = Path(sys.argv[1]), [sys.executable, "-m", "sarcd"]
    os.environ["PYTHONPATH"] = os.pathsep.join([str(Path(__file__).parent), *sys.path[1:]])
    networks = "+model.network=null,{_target_:own_network.Dilated}"  # null is FFDNet.
    sweep = ["train", "-m", "experiment=smoke", networks, "seed=0,1", f"out='{out}'", *sys.argv[2:]]
    subprocess.run([*sarcd, *sweep], check=True)
    subprocess.run([*sarcd, "demo", "--out", out / "demo"], check=True)
    weights = ["--weights", f"{out}/2/weights.pt", "--trust-code"]
    subprocess.run([*sarcd, "despeckle", out / "demo/after.tif", *weights, "--out", out / "clean.tif"], check=True)
