"""Kernel density estimates, exact rather than binned. Every kernel has variance 1."""

from collections.abc import Callable

import numpy as np

from estimation.numerics.arrays import Vector
from estimation.numerics.moments import standard_deviation
from estimation.numerics.threads import parallel_map

_NEGLIGIBLE = 120.0
"""A Gaussian weight counts for nothing once u² exceeds that of the nearest value by this much."""

KERNELS: dict[str, tuple[Callable[[Vector], Vector], float]] = {
    "gaussian": (lambda u: np.exp(-u * u / 2) / np.sqrt(2 * np.pi), np.inf),
    "epanechnikov": (lambda u: 3 / (4 * np.sqrt(5)) * np.maximum(1 - u * u / 5, 0), np.sqrt(5)),
    "triangular": (lambda u: np.maximum(1 - np.abs(u) / np.sqrt(6), 0) / np.sqrt(6), np.sqrt(6)),
    "uniform": (lambda u: (np.abs(u) <= np.sqrt(3)) / np.sqrt(12), np.sqrt(3)),
}
"""Each kernel, and how far it reaches."""


def rule_of_thumb(values: Vector) -> float:
    """Silverman's (1986) bandwidth, 0.9 · min(sd, IQR/1.34) · n^(−1/5). R: `bw.nrd0`."""
    deviation = standard_deviation(values - values.mean())
    low, high = np.quantile(values, [0.25, 0.75])
    return float(0.9 * (min(deviation, (high - low) / 1.34) if high > low else deviation) * len(values) ** -0.2)


def kernel_density(values: Vector, points: Vector, bandwidth: float, kernel: str = "gaussian") -> Vector:
    """The mean of K((a − x)/h)/h at each point a. Only the values within the kernel's reach are visited."""
    ordered, (weight, reach) = np.sort(values), KERNELS[kernel]
    after = np.searchsorted(ordered, points).clip(max=len(ordered) - 1)
    nearest = np.minimum(np.abs(ordered[after] - points), np.abs(ordered[(after - 1).clip(0)] - points)) / bandwidth
    widths = 1.001 * bandwidth * np.minimum(reach, np.sqrt(nearest**2 + _NEGLIGIBLE))
    starts, stops = np.searchsorted(ordered, points - widths), np.searchsorted(ordered, points + widths, side="right")

    def total(j: int) -> float:
        return float(weight((points[j] - ordered[starts[j] : stops[j]]) / bandwidth).sum())

    totals = parallel_map(total, range(len(points)), numbers=float((stops - starts).mean()) * 20)
    return np.array(totals) / (len(ordered) * bandwidth)
