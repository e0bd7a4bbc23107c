"""k-means and fuzzy c-means on weighted points, so that a histogram's bins can stand in for pixels."""

import torch
from torch import Tensor

from sarcd.errors import check_number
from sarcd.ops.histogram import Histogram


def _squared_distances(points: Tensor, centres: Tensor) -> Tensor:
    """``(clusters, N)`` from ``(N, D)`` and ``(clusters, D)``."""
    return (points - centres[:, None]).square_().sum(-1)


def _draw(weights: Tensor, generator: torch.Generator) -> Tensor:
    running = weights.cumsum(0)
    mark = running[-1] * float(torch.rand((), generator=generator, device=generator.device))
    return (running <= mark).sum().clamp(max=len(weights) - 1)


def kmeans_plus_plus(points: Tensor, clusters: int, weights: Tensor, generator: torch.Generator) -> Tensor:
    """Starting centres, each drawn in proportion to its squared distance from those before (Liu's eqs. 13-15)."""
    centres = points[_draw(weights, generator)][None]
    for _ in range(1, clusters):
        chosen = _draw(weights * _squared_distances(points, centres).amin(0), generator)
        centres = torch.cat([centres, points[chosen][None]])
    return centres


def kmeans(
    points: Tensor, clusters: int = 2, weights: Tensor | None = None, seed: int = 0, restarts: int = 3
) -> Tensor:
    """Centres ``(clusters, D)`` of ``(N, D)`` points, by rising first coordinate: the best of ``restarts`` runs.

    >>> kmeans(torch.tensor([[0.0], [1.0], [8.0], [10.0]])).flatten()
    tensor([0.5000, 9.0000])
    """
    check_number("restarts", restarts, 1, whole=True)
    weights = torch.ones_like(points[:, 0]) if weights is None else weights
    generator = torch.Generator().manual_seed(seed)
    labels = torch.arange(clusters, device=points.device)[:, None]
    runs = []
    for _ in range(restarts):
        centres = kmeans_plus_plus(points, clusters, weights, generator)
        for _ in range(300):
            nearest = _squared_distances(points, centres).min(0)
            members = (nearest.indices == labels) * weights
            sizes = members.sum(1, keepdim=True)
            previous, centres = centres, torch.where(sizes > 0, members @ points / sizes, centres)
            if torch.equal(previous, centres):
                break
        runs.append((float(nearest.values @ weights), centres))
    best = min(runs, key=lambda run: run[0])[1]
    return best[best[:, 0].argsort()]


def fcm_membership(values: Tensor, centres: Tensor, fuzziness: float = 2.0) -> Tensor:
    """``u_k ∝ |x - v_k|^(-2 / (m - 1))``, of shape ``(clusters, *values.shape)`` (Xuan's eq. 23)."""
    distances = (values - centres.reshape(-1, *[1] * values.ndim)).square_().clamp_(min=torch.finfo(values.dtype).tiny)
    closeness = distances.amin(0) / distances
    if fuzziness != 2:
        closeness = closeness ** (1 / (fuzziness - 1))
    return closeness.div_(closeness.sum(0))


def fcm(
    values: Tensor, clusters: int = 2, weights: Tensor | None = None, fuzziness: float = 2.0, tolerance: float = 1e-6
) -> Tensor:
    """Rising fuzzy c-means centres ``(clusters,)`` of all the values of a tensor.

    It starts from centres spread over the mean ± one deviation, and stops when none moves by ``tolerance`` deviations.
    """
    check_number("fuzziness", fuzziness, 1.01)
    values = values.flatten() if values.is_floating_point() else values.flatten().float()
    weights = torch.ones_like(values) if weights is None else weights.flatten()
    mean = weights @ values / weights.sum()
    spread = (weights @ (values - mean).square() / weights.sum()).sqrt()
    centres = mean + spread * torch.linspace(-1, 1, clusters, dtype=values.dtype, device=values.device)
    limit = tolerance * float(spread)
    for _ in range(500):
        pull = fcm_membership(values, centres, fuzziness).pow_(fuzziness).mul_(weights)
        previous, centres = centres, pull @ values / pull.sum(1)
        if float((centres - previous).abs().max()) <= limit:
            break
    return centres.sort().values


def histogram_fcm(histogram: Histogram, clusters: int = 2, fuzziness: float = 2.0) -> Tensor:
    """`fcm` on grey levels weighted by their counts (Xuan's eq. 22)."""
    occupied = histogram.counts > 0
    return fcm(histogram.values[occupied], clusters, histogram.counts[occupied], fuzziness)


def histogram_kmeans(histogram: Histogram, clusters: int = 2, seed: int = 0, restarts: int = 3) -> Tensor:
    """`kmeans` on grey levels weighted by their counts; centres ``(clusters,)``."""
    occupied = histogram.counts > 0
    return kmeans(histogram.values[occupied, None], clusters, histogram.counts[occupied], seed, restarts)[:, 0]
