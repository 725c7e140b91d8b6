"""The search for the highest interior maximum of a normal mixture's likelihood, adding one component at a time.

Starting values come from the best mixtures with one component fewer: by splitting a component, by inserting one where
the data are denser than the mixture (the greedy method of Verbeek, Vlassis and Kröse, 2003), and at random. Steps of
the EM algorithm (Dempster, Laird and Rubin, 1977) rank these starts, and Newton's method finishes the best of them.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from estimation.models.mixture.likelihood import MIN_SD, MixtureLikelihood, memberships
from estimation.numerics.arrays import Matrix, OutMatrix, Vector
from estimation.numerics.jit import kernel
from estimation.numerics.tolerances import TINY

_PARENTS, _RANDOM_STARTS, _EM_STEPS, _NEWTON_RUNS = 4, 20, 40, 16
_WIDTHS = (0.012, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
_BIN = MIN_SD / 2

_FAR_TAIL = 1e-190
"""About exp(−30²/2). Beyond 30 standard deviations the density falls like 1/z² instead, so it never underflows."""

LocalMaximum = tuple[float, Matrix]


def highest_maximum(
    likelihood: MixtureLikelihood, random: np.random.Generator, max_iterations: int, progress: Callable[[int], None]
) -> LocalMaximum | None:
    binned, parents = _binned(likelihood), [np.array([[0.0], [1.0], [1.0]])]
    for components in range(2, likelihood.components + 1):
        progress(components - 1)
        stage = replace(binned, components=components)
        starts = [start for parent in parents[:_PARENTS] for start in _split_and_insert(stage, parent)]
        parents = _maxima(stage, [*starts, *_random_starts(stage, random)], max_iterations)
    maxima = (likelihood.maximize(mixture, max_iterations) for mixture in parents)
    found = [maximum for maximum, _ in zip(filter(None, maxima), range(3), strict=False)]
    return max(found, key=lambda maximum: maximum[0], default=None)


def _binned(likelihood: MixtureLikelihood) -> MixtureLikelihood:
    """The likelihood of the sorted distinct values with their counts, or of narrow bins where those are many."""
    values, counts = np.unique(likelihood.values, return_counts=True)
    if len(values) > 1_000:
        firsts = np.unique(np.floor(values / _BIN), return_index=True)[1]
        totals, counts = np.add.reduceat(values * counts, firsts), np.add.reduceat(counts, firsts)
        values = totals / counts
    return replace(likelihood, values=values, counts=counts.astype(float))


def _maxima(stage: MixtureLikelihood, starts: Iterable[Matrix], max_iterations: int) -> list[Matrix]:
    """Distinct maxima, the highest first."""
    improved = map(np.ascontiguousarray, starts)
    ranked = [(_em(stage.values, stage.counts, start, stage.equal_variances), start) for start in improved]
    tried: list[Matrix] = []
    found: dict[float, Matrix] = {}
    for value, start in sorted(ranked, key=lambda pair: -pair[0]):
        ordered = start[:, np.argsort(start[0])]
        if value == -np.inf or len(tried) >= (_NEWTON_RUNS if len(found) > 1 else 3 * _NEWTON_RUNS):
            break
        if not any(_are_close(ordered, other) for other in tried):
            tried.append(ordered)
            if maximum := stage.maximize(ordered, min(max_iterations, 200)):
                found[round(maximum[0], 5)] = maximum[1]
    return [found[value] for value in sorted(found, reverse=True)]


def _are_close(one: Matrix, other: Matrix) -> bool:
    return bool((np.abs(one - other) < 0.15 * one[[1, 1, 2]]).all())


def _split_and_insert(stage: MixtureLikelihood, parent: Matrix) -> Iterator[Matrix]:
    for j, (mean, sd, weight) in enumerate(parent.T):
        rest = np.delete(parent, j, axis=1)
        yield np.c_[rest, [mean - 0.7 * sd, 0.7 * sd, weight / 2], [mean + 0.7 * sd, 0.7 * sd, weight / 2]]
        yield np.c_[rest, [mean - 0.01 * sd, 0.6 * sd, weight / 2], [mean + 0.01 * sd, 1.3 * sd, weight / 2]]
    logs = memberships(stage.values, parent)[1]
    for width in (parent[1, 0], parent[1, 0] / 2) if stage.equal_variances else _WIDTHS:
        centers = stage.values[np.unique(np.floor(2 * stage.values / width), return_index=True)[1]]
        gains, weights = _insertions(stage.values, stage.counts, logs, centers, width)
        peaks = np.flatnonzero((gains >= np.r_[gains[1:], -np.inf]) & (gains > np.r_[-np.inf, gains[:-1]]))
        for peak in peaks[np.argsort(-gains[peaks])[:4]]:
            yield np.c_[parent * [[1], [1], [1 - weights[peak]]], [centers[peak], width, weights[peak]]]


def _random_starts(stage: MixtureLikelihood, random: np.random.Generator) -> Iterator[Matrix]:
    j = stage.components
    for _ in range(_RANDOM_STARTS):
        means = random.choice(stage.values, j, p=stage.counts / stage.counts.sum()) + random.normal(0, 0.01, j)
        yield np.array([means, np.exp(random.uniform(-2.5, 0.3, j)), random.dirichlet(np.full(j, 3.0))])


@kernel
def _em(values: Vector, counts: Vector, mixture: OutMatrix, equal_variances: bool) -> float:
    """Runs EM steps on the mixture in place. Returns ℓ up to a constant, or −∞ if a component collapses."""
    components, n, value = mixture.shape[1], counts.sum(), 0.0
    shares, heights = np.empty(components), np.empty(components)
    for _ in range(_EM_STEPS):
        sums, value = np.zeros((3, components)), 0.0
        for j in range(components):
            heights[j] = mixture[2, j] / mixture[1, j]
        for i in range(len(values)):
            density = TINY
            for j in range(components):
                z = (values[i] - mixture[0, j]) / mixture[1, j]
                shares[j] = heights[j] * np.exp(-z * z / 2) if abs(z) < 30 else heights[j] * _FAR_TAIL / (z * z)
                density += shares[j]
            value += counts[i] * np.log(density)
            for j in range(components):
                share, gap = shares[j] * (counts[i] / density), values[i] - mixture[0, j]
                sums[0, j] += share
                sums[1, j] += share * gap
                sums[2, j] += share * gap * gap
        pooled = 0.0
        for j in range(components):
            sums[2, j] -= sums[1, j] ** 2 / sums[0, j]
            pooled += sums[2, j] / n
        for j in range(components):
            mixture[0, j] += sums[1, j] / sums[0, j]
            mixture[1, j] = np.sqrt(pooled if equal_variances else sums[2, j] / sums[0, j])
            mixture[2, j] = sums[0, j] / n
            if not mixture[1, j] > 0.8 * MIN_SD:
                return -np.inf
    return value


@kernel
def _insertions(values: Vector, counts: Vector, logs: Vector, centers: Vector, width: float) -> tuple[Vector, Vector]:
    """What a new component at each center adds to the log-likelihood at its best weight, and that weight."""
    gains, weights, ratios, n = np.zeros(len(centers)), np.zeros(len(centers)), np.empty(len(values)), counts.sum()
    first = last = 0
    for c in range(len(centers)):
        while values[first] < centers[c] - 4 * width:
            first += 1
        while last < len(values) and values[last] <= centers[c] + 4 * width:
            last += 1
        inside = 0.0
        for i in range(first, last):
            z = (values[i] - centers[c]) / width
            ratios[i] = np.exp(min(-z * z / 2 - logs[i], 500.0)) / (width * np.sqrt(2 * np.pi))
            inside += counts[i]
        weight = inside / n / 4
        for _ in range(20):
            claimed = 0.0
            for i in range(first, last):
                claimed += counts[i] * weight * ratios[i] / (1 - weight + weight * ratios[i])
            weight = min(claimed / n, 0.9)
        gains[c], weights[c] = (n - inside) * np.log(1 - weight), weight
        for i in range(first, last):
            gains[c] += counts[i] * np.log(1 - weight + weight * ratios[i])
    return gains, weights
