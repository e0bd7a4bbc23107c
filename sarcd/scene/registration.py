"""Measuring, and on request removing, a shift between the dates."""

import math
from dataclasses import replace

import torch

from sarcd.ops.estimates import estimate_shift
from sarcd.raster.align import Shifted
from sarcd.raster.band import Layer
from sarcd.raster.stack import Stack
from sarcd.scene.tiled import make_tile

_WHOLE_PIXEL = 0.15
"""A shift this close to whole pixels is rounded: interpolating would smooth one date's speckle for nothing."""


def measure_shift(stack: Stack, thorough: bool) -> tuple[float, float] | None:
    """How far (down, right) the after image lies from the before image; None if no shift stands out."""
    patches = stack.sample if thorough else stack.sample[: max(len(stack.sample) // 4, 1)]
    tiles = (make_tile(pixels, window, window, torch.device("cpu")) for window, pixels in patches)
    return estimate_shift([(tile.before, tile.after, tile.valid) for tile in tiles])


def registered(stack: Stack, correct: bool) -> tuple[Stack, tuple[float, float] | None]:
    """The stack, with the after image moved back if ``correct``, and the shift that was measured."""
    shift = measure_shift(stack, thorough=correct)
    if shift is None:
        if correct:
            stack.notes.append("warning: the dates share too little structure to measure a shift; none was applied")
        return stack, None
    text = f"{shift[0]:+.1f} rows and {shift[1]:+.1f} columns"
    if not correct:
        if math.hypot(*shift) > 1:
            stack.notes.append(f"warning: the after image is shifted by {text}; --register corrects that")
        return stack, shift
    down, right = (round(part) if abs(part - round(part)) < _WHOLE_PIXEL else part for part in shift)
    layers: list[list[Layer]] = [
        *stack.layers[:-1],
        [Shifted(layer, stack.grid, down, right) for layer in stack.layers[-1]],
    ]
    return replace(stack, layers=layers, notes=[*stack.notes, f"removed the after image's shift of {text}"]), shift
