"""Measuring, and on request removing, a shift between the dates."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch

from sarcd.evidence.dates import common
from sarcd.ops.estimates import estimate_shift
from sarcd.raster.align import Shifted
from sarcd.raster.band import Layer
from sarcd.raster.stack import Stack
from sarcd.raster.tracks import shortened
from sarcd.scene.tiled import LazyDates, make_tile

_WHOLE_PIXEL = 0.15
"""A shift this close to whole pixels is rounded: interpolating would smooth one date's speckle for nothing."""


def measure_shift(stack: Stack, thorough: bool) -> tuple[float, float] | None:
    """How far (down, right) the after image lies from the before image; None if no shift stands out."""
    patches = stack.sample if thorough else stack.sample[: max(len(stack.sample) // 4, 1)]
    tiles = (make_tile(pixels, window, window, torch.device("cpu")) for window, pixels in patches)
    return estimate_shift([(tile.before, tile.after, tile.valid) for tile in tiles])


def _moved_back(stack: Stack, index: int, shift: tuple[float, float]) -> list[Layer]:
    down, right = (round(part) if abs(part - round(part)) < _WHOLE_PIXEL else part for part in shift)
    return [Shifted(layer, stack.grid, down, right) for layer in stack.layers[index]]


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
    layers = [*stack.layers[:-1], _moved_back(stack, -1, shift)]
    return replace(stack, layers=layers, notes=[*stack.notes, f"removed the after image's shift of {text}"]), shift


def registered_series(stack: Stack, tracks: Sequence[Sequence[int]], correct: bool) -> Stack:
    """Likewise for each date of a series, against the first date of its track that has data in each patch."""
    windows = stack.covered_windows()[: 16 if correct else 4]
    patches = [LazyDates(stack, window, torch.device("cpu")) for window in windows]
    layers, shifted, unknown = list(stack.layers), list[str](), list[str]()
    for indices in tracks if patches else ():
        firsts = [dates[indices[0]] for dates in patches]
        for index in indices[1:]:
            pairs = [(first, dates[index]) for first, dates in zip(firsts, patches, strict=True)]
            shift = estimate_shift([(a.amplitudes[0], b.amplitudes[0], common(a.valid, b.valid)) for a, b in pairs])
            firsts = [a if a.valid is None or a.valid.any() else b for a, b in pairs]
            if shift is None:
                unknown.append(stack.day(index))
            elif math.hypot(*shift) > (2 * _WHOLE_PIXEL if correct else 1):
                shifted.append(f"{stack.day(index)} by {shift[0]:+.1f} rows and {shift[1]:+.1f} columns")
                layers[index] = _moved_back(stack, index, shift) if correct else layers[index]
    if shifted and correct:
        stack.notes.append(f"moved back: {shortened(shifted)}")
    elif shifted:
        stack.notes.append(f"warning: dates are shifted: {shortened(shifted)}; --register corrects that")
    if unknown and correct:
        stack.notes.append(
            f"warning: too little structure to measure a shift on {shortened(unknown)}; none was applied"
        )
    return replace(stack, layers=layers)
