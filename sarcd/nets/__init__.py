"""The networks, and their weight files."""

from sarcd.nets.changenet import ChangeNet, ChangeNetSpec
from sarcd.nets.ffdnet import Despeckler, DespecklerSpec, FFDNet
from sarcd.nets.floodnet import FloodNet, FloodNetSpec
from sarcd.nets.precision import at_precision, fast_dtype
from sarcd.nets.unet import UNet
from sarcd.nets.weights import build, inference_network, load_weights, read_file, save_weights, shipped

__all__ = [
    "ChangeNet",
    "ChangeNetSpec",
    "Despeckler",
    "DespecklerSpec",
    "FFDNet",
    "FloodNet",
    "FloodNetSpec",
    "UNet",
    "at_precision",
    "build",
    "fast_dtype",
    "inference_network",
    "load_weights",
    "read_file",
    "save_weights",
    "shipped",
]
