"""A linear regression's replicates without refitting it.

With Q orthonormal and e the residuals, drawing row i cᵢ times moves the estimates by bread · (Q'CQ)⁻¹ Q'Ce, and new
errors u move them by bread · Q'u.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from estimation.models.linear.ols import OlsFit
from estimation.numerics.arrays import Cube, Matrix, side_by_side
from estimation.numerics.linalg.gram import cross_product
from estimation.numerics.tolerances import WELL_CONDITIONED
from estimation.postestimation.resampling.draws import tally
from estimation.postestimation.resampling.schemes import ErrorBootstrap, PairsBootstrap, ParametricBootstrap, Scheme

Shortcut = Callable[[Sequence[np.ndarray]], Matrix]
"""From draws to a row of estimates for each. A row of NaN leaves that draw to a full refit."""

_MOST_PRODUCTS = 20_000_000
"""With more products of pairs of columns than this, they are recomputed for each draw and not stored."""


def shortcut_for(scheme: Scheme) -> Shortcut | None:
    fit = getattr(scheme, "fit", None)
    if not isinstance(fit, OlsFit):
        return None
    if isinstance(scheme, ErrorBootstrap):
        return lambda draws: _with_errors(fit, np.array(draws))
    if isinstance(scheme, ParametricBootstrap):
        root_weights = 1.0 if fit.sample.weights is None else np.sqrt(fit.sample.weights)
        return lambda draws: _with_errors(fit, (np.array(draws) - fit.linear_predictor) * root_weights)
    assert isinstance(scheme, PairsBootstrap)
    effects = () if fit.effects is None else fit.effects.sets
    # Effects that lie within the clusters are absorbed alike however often a cluster is drawn.
    unchanged = all(scheme.clusters is not None and levels.nested_in(scheme.clusters) for levels in effects)
    return _Reweighting(fit, scheme) if unchanged else None


def _with_errors(fit: OlsFit, errors: Matrix) -> Matrix:
    scores = fit.sandwich.scores
    return fit.estimates + errors @ scores.x @ scores.rotation @ fit.sandwich.bread.T


class _Reweighting:
    def __init__(self, fit: OlsFit, units: PairsBootstrap) -> None:
        scores = fit.sandwich.scores
        self.fit, self.units = fit, units
        self.columns = side_by_side(scores.x @ scores.rotation, scores.errors)
        self.pairs = np.triu_indices(self.columns.shape[1])

    def __call__(self, draws: Sequence[np.ndarray]) -> Matrix:
        counts = np.empty((len(draws), self.units.count))
        for drawn, row in zip(draws, counts, strict=True):
            tally(drawn, row)
        moments = self._moments(counts)
        grams, scores = moments[:, :-1, :-1], moments[:, :-1, -1:]
        regular = (
            np.linalg.eigvalsh(grams)[:, 0] > WELL_CONDITIONED * np.trace(grams, axis1=1, axis2=2) / grams.shape[1]
        )
        clusters = self.units.clusters
        regular &= (len(draws[0]) if clusters is None else counts @ clusters.sizes) > self.fit.parameters
        steps = np.full(scores.shape, np.nan)
        steps[regular] = np.linalg.solve(grams[regular], scores[regular])
        return self.fit.estimates + steps[:, :, 0] @ self.fit.sandwich.bread.T

    def _moments(self, counts: Matrix) -> Cube:
        """[Q e]'C[Q e] for each row of counts."""
        (first, second), clusters = self.pairs, self.units.clusters
        if self.units.count * len(first) > _MOST_PRODUCTS:
            return np.array([cross_product(self.columns, c if clusters is None else c[clusters.codes]) for c in counts])
        moments = np.empty((len(counts), self.columns.shape[1], self.columns.shape[1]))
        moments[:, first, second] = moments[:, second, first] = counts @ self._products
        return moments

    @cached_property
    def _products(self) -> Matrix:
        """For each unit, the total of each product of two columns."""
        columns, clusters = self.columns, self.units.clusters
        if clusters is None:
            return side_by_side(*(columns[:, j:] * columns[:, [j]] for j in range(columns.shape[1])))
        return side_by_side(*(clusters.sum(columns[:, j:], columns[:, j]) for j in range(columns.shape[1])))
