"""The bootstrap schemes: how a replicate's data are drawn.

A scheme first draws and then refits, so that a shortcut can replace the refit.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from estimation.contract.fit import Fit, GenerativeFit, RowsFit, SeriesFit
from estimation.design.sample import Draw
from estimation.models.linear.ols import OlsFit
from estimation.numerics.arrays import Indices, Vector
from estimation.numerics.groups import Groups
from estimation.postestimation.resampling.draws import with_replacement
from estimation.postestimation.resampling.wild_weights import wild_weights


class Scheme(ABC):
    @abstractmethod
    def draw(self, random: np.random.Generator) -> Any: ...

    @abstractmethod
    def refit(self, drawn: Any) -> Fit: ...


@dataclass(eq=False)
class PairsBootstrap(Scheme):
    """Rows (Efron, 1979) or whole clusters, with replacement. A draw lists their numbers."""

    fit: RowsFit
    clusters: Groups | None = None

    @property
    def count(self) -> int:
        return self.fit.sample.n if self.clusters is None else self.clusters.count

    def draw(self, random: np.random.Generator) -> np.ndarray:
        return with_replacement(random, self.count)

    def refit(self, drawn: np.ndarray) -> Fit:
        if self.clusters is None:
            return self.fit.refit(Draw(drawn.astype(np.int64)))
        sizes = self.clusters.sizes[drawn]
        copies = Groups(np.repeat(np.arange(len(drawn), dtype=np.int32), sizes), len(drawn))
        shifts = self.clusters.starts[drawn] - (np.cumsum(sizes) - sizes)
        positions = self.clusters.order[np.arange(len(copies.codes)) + shifts[copies.codes]]
        return self.fit.refit(Draw(positions, self.clusters, copies))

    def all_but(self, unit: int) -> np.ndarray:
        """The jackknife's draw, which leaves out one unit."""
        return np.delete(np.arange(self.count, dtype=np.int32), unit)


@dataclass(eq=False, kw_only=True)
class Subsampling(PairsBootstrap):
    """Fewer rows than the sample has, without replacement (Politis and Romano, 1994)."""

    size: int

    def draw(self, random: np.random.Generator) -> np.ndarray:
        return np.sort(random.choice(self.count, self.size, replace=False, shuffle=False))


@dataclass(eq=False, kw_only=True)
class BlockBootstrap(PairsBootstrap):
    """The circular block bootstrap (Politis and Romano, 1992): runs of consecutive rows, or of whole periods.

    A run starts anywhere and wraps around the end. Periods are given as `clusters`, numbered in time order.
    """

    length: int
    order: Indices | None = None
    """For rows: their positions in time order."""

    def draw(self, random: np.random.Generator) -> np.ndarray:
        n = self.count
        starts = random.integers(n, size=-(-n // self.length))
        ranks = (starts[:, None] + np.arange(self.length)).ravel()[:n] % n
        return ranks if self.order is None else self.order[ranks]


@dataclass(eq=False)
class ErrorBootstrap(Scheme):
    """New errors for a linear regression, on the scale of its weighted residuals."""

    fit: OlsFit

    def refit(self, drawn: Vector) -> Fit:
        return self.fit.with_outcome(self.fit.linear_predictor + self.fit.regression.within.unweighted(drawn))


class ResidualBootstrap(ErrorBootstrap):
    """Centered residuals, with replacement (Freedman, 1981)."""

    @cached_property
    def _centered(self) -> Vector:
        return self.fit.regression.residuals - self.fit.regression.residuals.mean()

    def draw(self, random: np.random.Generator) -> Vector:
        return random.choice(self._centered, len(self._centered))


@dataclass(eq=False)
class WildBootstrap(ErrorBootstrap):
    """Each residual times a random weight (Wu, 1986), shared within a cluster (Cameron, Gelbach and Miller, 2008)."""

    distribution: str
    clusters: Groups | None

    def draw(self, random: np.random.Generator) -> Vector:
        residuals = self.fit.regression.residuals
        if self.clusters is None:
            return residuals * wild_weights(self.distribution, random, len(residuals))
        return residuals * wild_weights(self.distribution, random, self.clusters.count)[self.clusters.codes]


@dataclass(eq=False)
class ParametricBootstrap(Scheme):
    """Outcomes drawn from the fitted model."""

    fit: GenerativeFit

    def draw(self, random: np.random.Generator) -> Vector:
        return self.fit.draw_outcome(random)

    def refit(self, drawn: Vector) -> Fit:
        return self.fit.with_outcome(drawn)


@dataclass(eq=False)
class RegeneratedSeries(Scheme):
    """A series that the fitted model generates. A draw is the seed from which it does so."""

    fit: SeriesFit
    shocks: Literal["residual", "parametric"]

    def draw(self, random: np.random.Generator) -> int:
        return int(random.integers(2**63))

    def refit(self, drawn: int) -> Fit:
        return self.fit.regenerate(self.shocks, np.random.default_rng(drawn))
