"""Weighted least squares on entity and time effects, for a panel held as a matrix of entities by periods.

Sweeping out the entity means leaves one equation for each period, S λ = Σ_i w_i ∘ (y_i − ȳ_i). Unlike the iterative
projection of `numerics.fixed_effects`, this gives the inverse of S, which the influence functions need.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from estimation.numerics.arrays import Mask, Matrix, Vector


class TwoWayGrid:
    """`weights` has a row for each entity and a column for each period, with 0 for an observation that is not used."""

    def __init__(self, weights: Matrix) -> None:
        self.weights, self.entity_weights = weights, weights.sum(axis=1)
        self.shares = weights / np.where(self.entity_weights > 0, self.entity_weights, 1)[:, None]
        links = weights.T @ self.shares
        self.components = connected_components(links > 0, directed=False)[1]
        """Periods share a component if a chain of entities links them. Only then can their effects be compared."""
        free = np.setdiff1d(np.arange(len(links)), np.unique(self.components, return_index=True)[1])
        self.inverse = np.zeros(links.shape)
        """A generalized inverse of S, which sets the first period of each component to 0."""
        block = np.ix_(free, free)
        self.inverse[block] = np.linalg.inv((np.diag(weights.sum(axis=0)) - links)[block])

    def fit(self, y: Matrix) -> tuple[Vector, Matrix]:
        """The time effects, and y less both sets of effects in every cell, whether or not it has a weight."""
        residuals = y - np.vecdot(y, self.shares)[:, None]
        time_effects = self.inverse @ np.einsum("it,it->t", residuals, self.weights)
        residuals -= time_effects
        residuals += (self.shares @ time_effects)[:, None]
        return time_effects, residuals

    def predictable(self) -> Mask:
        """The cells in which the sum of the entity's and the period's effects is identified."""
        of_entities = np.where(self.entity_weights > 0, self.components[self.weights.argmax(axis=1)], -1)
        return of_entities[:, None] == self.components
