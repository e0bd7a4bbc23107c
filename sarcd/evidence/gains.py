"""The gain from each date to the next, over the whole scene."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from torch import Tensor

from sarcd.evidence.dates import Blocks, Date
from sarcd.ops.land import land_gain


@dataclass(frozen=True)
class Link:
    """From one date to the next."""

    gain: Tensor
    """``(P,)``: the log-ratio of the unchanged land."""
    is_brighter: bool
    """Whether the later date is. Work is done with the brighter first, so that swapping the dates changes nothing."""


def _link(pairs: list[tuple[Date, Date]]) -> tuple[Link, Blocks]:
    blocks = Blocks.of(pairs)
    steps = blocks.after - blocks.before
    lead = float(steps.sum()) or float(steps.flatten()[(steps.flatten() != 0).int().argmax()])
    sign = -1 if lead > 0 else 1
    return Link(sign * land_gain(sign * steps, blocks.weights.square()).cpu(), lead > 0), blocks


def links(patches: Sequence[Sequence[Date]]) -> Iterator[tuple[Link, Blocks]]:
    """For each date but the first, from the dates of each patch. A date's gaps are bridged by earlier ones."""
    latest = [dates[0] for dates in patches]
    for index in range(1, len(patches[0])):
        current = [dates[index] for dates in patches]
        link, blocks = _link(list(zip(latest, current, strict=True)))
        yield link, blocks
        factor = link.gain.exp().to(current[0].amplitudes.device)[:, None, None]
        latest = [new.over(old, factor) for new, old in zip(current, latest, strict=True)]
