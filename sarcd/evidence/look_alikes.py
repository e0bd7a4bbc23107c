"""What passes for water, or hides it, in calibrated images. ``units`` are the amplitudes of 0 dB."""

import torch
from torch import Tensor

from sarcd.evidence.dates import Date
from sarcd.ops.morphology import dilation, erosion, square
from sarcd.ops.pyramids import halved
from sarcd.ops.reconstruction import reconstruction_by_dilation
from sarcd.ops.windows import enlarge, gaussian_mean, window_mean

BORDER_REACH = 64
"""Pixels: how far border noise is followed from the nodata beside it."""
_NARROWEST_GAP_DB = 2.5
"""The cross-polarised return of natural ground lies at least this far under the other."""
LAND_GAP_DB, WATER_GAP_DB = 7.0, 14.0
"""And about so far, for land and for rough water."""
_INTERFERENCE_DB = (-21.0, -9.0)
"""A narrower gap is interference between these cross-polarised levels. Below lies the radar's noise, above towns."""
_NO_SIGNAL_DB, _BORDER_DB, _BORDER_GAP_DB = -29.0, -20.0, 5.0
"""Border noise starts under the first, rises to the second, and is alike in both polarisations within the third."""
_TEXTURE = (0.25, 0.45)
"""The concordance of two dates' fine detail from which ground may have kept its texture, and from which it has."""
_DEEPEST_SNOW_DB = 9.0
"""Frost darkens the ground by some 4 dB, and wet snow by up to this."""


def backscatter_db(date: Date, units: tuple[float, ...], size: int = 7) -> Tensor:
    """``(P, H, W)``, as the mean power of a window."""
    power = window_mean(date.amplitudes.square(), size, date.valid)
    return 10 * (power / power.new_tensor(units).square()[:, None, None] + 1e-9).log10()


def without_interference(date: Date, units: tuple[float, ...], gap_db: float) -> tuple[Date, Tensor | None]:
    """The date, with its cross-polarised image ``gap_db`` under the other where another radar hit it; and where."""
    if len(units) < 2:
        return date, None
    co, cross = backscatter_db(date, units)
    is_hit = (co - cross < _NARROWEST_GAP_DB) & (cross > _INTERFERENCE_DB[0]) & (cross < _INTERFERENCE_DB[1])
    is_hit = window_mean(is_hit.float(), 9, date.valid) > 0.6  # Speckle alone narrows the gap in spots.
    if not is_hit.any():
        return date, None
    is_hit = dilation(is_hit, square(7))
    lowered = date.amplitudes[1] * 10 ** (((co - cross - gap_db) * is_hit).clamp(max=0) / 20)
    return Date(torch.stack([date.amplitudes[0], lowered]), date.valid), is_hit


def border_noise(date: Date, units: tuple[float, ...]) -> Tensor | None:
    """Where a swath fades out: it adjoins nodata, and is darker there than any water. None without nodata."""
    if date.valid is None:
        return None
    levels = backscatter_db(date, units, 5)
    is_faint = (levels[0] < _BORDER_DB) & (levels[0] - levels[-1] < _BORDER_GAP_DB) & date.valid
    starts = is_faint & (levels[0] < _NO_SIGNAL_DB) & dilation(~date.valid, square(5))
    if not starts.any():
        return None
    is_near = dilation(starts, square(2 * BORDER_REACH + 1))
    return dilation(reconstruction_by_dilation(starts.byte(), (is_faint & is_near).byte()).bool(), square(9))


def kept_texture(before: Date, after: Date, darkened: Tensor, step_db: Tensor) -> Tensor:
    """From 0 to 1, how surely ``darkened`` ground shows the same detail on both dates: snow keeps it, water does not.

    ``step_db`` is ``(P, H, W)``. The detail is taken well inside, as both dates share the outline of low ground.
    """
    inside = erosion(darkened, square(5))
    logs = torch.stack([date.amplitudes.clamp(min=1e-3).log_().mean(0) for date in (before, after)])
    first, second = (logs - gaussian_mean(logs, 2, inside)) * inside
    terms = torch.stack([2 * first * second, first.square() + second.square(), -step_db.amin(0) * inside, inside])
    shared, total, drop_db, share = gaussian_mean(halved(halved(terms)), 2)
    concordance = shared / (total + 1e-9) * (share / 0.25).clamp(max=1)  # Few pixels agree by chance.
    is_shallow = (_DEEPEST_SNOW_DB + 0.5 - drop_db / (share + 1e-6)).clamp_(0, 1)
    sure = ((concordance - _TEXTURE[0]) / (_TEXTURE[1] - _TEXTURE[0])).clamp_(0, 1) * is_shallow
    return enlarge(sure, 4, darkened.shape)
