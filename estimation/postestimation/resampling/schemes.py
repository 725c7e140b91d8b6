"""How a replicate's data are drawn. A scheme first draws, then refits; a shortcut may stand in for the refit."""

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
class Units(Scheme):
    """Rows, or whole clusters, with replacement. What is drawn is their numbers."""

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
        """The jackknife's draw."""
        return np.delete(np.arange(self.count, dtype=np.int32), unit)


@dataclass(eq=False, kw_only=True)
class Subsample(Units):
    size: int

    def draw(self, random: np.random.Generator) -> np.ndarray:
        return np.sort(random.choice(self.count, self.size, replace=False, shuffle=False))


@dataclass(eq=False, kw_only=True)
class Blocks(Units):
    """Runs of consecutive rows that start anywhere and wrap round the end."""

    order: Indices
    length: int

    def draw(self, random: np.random.Generator) -> np.ndarray:
        n = self.count
        starts = random.integers(n, size=-(-n // self.length))
        return self.order[(starts[:, None] + np.arange(self.length)).ravel()[:n] % n]


@dataclass(eq=False)
class Errors(Scheme):
    """New errors for a linear regression, on the scale of its weighted residuals."""

    fit: OlsFit

    def refit(self, drawn: Vector) -> Fit:
        return self.fit.with_outcome(self.fit.linear_predictor + self.fit.regression.within.unweighted(drawn))


class Residuals(Errors):
    @cached_property
    def _centered(self) -> Vector:
        return self.fit.regression.residuals - self.fit.regression.residuals.mean()

    def draw(self, random: np.random.Generator) -> Vector:
        return random.choice(self._centered, len(self._centered))


@dataclass(eq=False)
class Wild(Errors):
    law: str
    clusters: Groups | None

    def draw(self, random: np.random.Generator) -> Vector:
        residuals = self.fit.regression.residuals
        if self.clusters is None:
            return residuals * wild_weights(self.law, random, len(residuals))
        return residuals * wild_weights(self.law, random, self.clusters.count)[self.clusters.codes]


@dataclass(eq=False)
class Outcomes(Scheme):
    fit: GenerativeFit

    def draw(self, random: np.random.Generator) -> Vector:
        return self.fit.draw_outcome(random)

    def refit(self, drawn: Vector) -> Fit:
        return self.fit.with_outcome(drawn)


@dataclass(eq=False)
class Series(Scheme):
    """The model draws for itself, so it gets a stream of its own."""

    fit: SeriesFit
    shocks: Literal["residual", "parametric"]

    def draw(self, random: np.random.Generator) -> int:
        return int(random.integers(2**63))

    def refit(self, drawn: int) -> Fit:
        return self.fit.regenerate(self.shocks, np.random.default_rng(drawn))
