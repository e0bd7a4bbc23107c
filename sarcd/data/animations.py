"""Pairs that are published only as animated GIFs with a caption. Their pixels are pinned, not their files."""

import hashlib
from itertools import permutations
from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence


def pixels_hash(pixels: np.ndarray) -> str:
    return hashlib.sha256(pixels.tobytes()).hexdigest()


def pinned_picture(path: Path, rows: int, sha256: str) -> np.ndarray | None:
    """The ``rows`` of a frame, or of what is white in one frame and not in another, that have this hash."""
    try:
        with Image.open(path) as animation:
            frames = [np.asarray(frame.convert("L")) for frame in ImageSequence.Iterator(animation)]
    except OSError:
        return None
    gained = [((after > 127) & (before <= 127)) * np.uint8(255) for before, after in permutations(frames[:4], 2)]
    cuts = (frame[top : top + rows] for frame in frames + gained for top in range(len(frame) - rows + 1))
    return next((cut for cut in cuts if pixels_hash(cut) == sha256), None)
