"""From several models' forecasts at rolling origins to one forecast with calibrated intervals.

The combination is a weighted trimmed mean: at each horizon the lowest and the highest fifth of the weight are dropped,
so that one wild forecast cannot carry the result (Jose and Winkler, 2008). Weights estimated from a few errors do
worse than equal ones (Smith and Wallis, 2009), so validation lowers only those of clearly worse models: beyond three
times the least error, in inverse proportion to the squared error (Bates and Granger, 1969).

Models' own intervals are too narrow, since they take the form and the estimates as true. So the variance includes the
disagreement among the models, it is rescaled by the size of the standardized validation errors, and the quantiles are
Student's t, because that scale is itself estimated from few errors.
"""

from dataclasses import dataclass

import numpy as np

from estimation.numerics.arrays import Cube, Matrix, Vector
from estimation.numerics.distributions import critical_value
from estimation.numerics.tolerances import TINY

_TRIM = 0.2
_CLEARLY_WORSE = 3
_PRIOR_ERRORS = 3
"""The models' own standard errors count as much as this many validation errors."""
_MOST_RATIO = 3
"""A model's standard error counts as at most this many times the median model's, since an outlier makes that of
relative errors explode. One at an earlier origin counts as at least the final one over this, since a series that was
flat until then has none."""


@dataclass(frozen=True, eq=False)
class Prediction:
    means: Vector
    scales: Vector
    df: float

    def margins(self, level: float) -> Vector:
        """The half-widths of the intervals."""
        return critical_value(level, self.df) * self.scales


@dataclass(frozen=True, eq=False)
class Weights:
    """By origin, model and horizon."""

    mean: Cube
    variance: Cube
    """The weights before trimming: a model that is left out of the mean still shows how uncertain that is."""


@dataclass(frozen=True, eq=False)
class Validation:
    """`means` and `std_errors` are by origin, model and horizon. Their last origin is the end of the series."""

    means: Cube
    std_errors: Cube
    actual: Matrix
    """By horizon, for each origin but the last."""

    def errors(self, weights: Weights) -> Matrix:
        """By origin and horizon, of the forecasts that give the models these weights."""
        return self.actual - (weights.mean * self.means).sum(axis=1)[:-1]

    def single(self, model: int) -> Weights:
        """The weights that choose one model."""
        weights = np.zeros(self.means.shape)
        weights[:, model] = 1
        return Weights(weights, weights)

    def combination(self, prior: Vector) -> Weights:
        """`prior` has each model's weight before validation. The weights at an origin do not use its own errors."""
        losses = np.abs(self.actual[:, None] - self.means[:-1]).mean(axis=2)
        others = (1 - np.eye(len(losses) + 1, len(losses))) @ losses
        relative = (others.min(axis=1, keepdims=True) + TINY) / (others + TINY)
        precisions = prior * np.minimum(1, _CLEARLY_WORSE * relative) ** 2
        shares = np.broadcast_to((precisions / precisions.sum(axis=1, keepdims=True))[:, :, None], self.means.shape)
        order = np.argsort(self.means, axis=1, kind="stable")
        cumulative = np.take_along_axis(shares, order, axis=1).cumsum(axis=1).clip(_TRIM, 1 - _TRIM)
        weights = np.empty(self.means.shape)
        np.put_along_axis(weights, order, np.diff(cumulative, axis=1, prepend=_TRIM) / (1 - 2 * _TRIM), axis=1)
        return Weights(weights, shares)

    def prediction(self, weights: Weights) -> Prediction:
        """The forecast from the end of the series."""
        means = (weights.mean * self.means).sum(axis=1)
        own = np.minimum(self.std_errors, _MOST_RATIO * np.median(self.std_errors, axis=1, keepdims=True))
        std_errors = np.sqrt((weights.variance * (own**2 + (self.means - means[:, None]) ** 2)).sum(axis=1))
        earlier = np.maximum(std_errors[:-1], std_errors[-1] / _MOST_RATIO)
        squares = np.square((self.actual - means[:-1])[earlier > 0] / earlier[earlier > 0])
        count = len(squares) / np.sqrt(self.actual.shape[1])  # the errors from one origin are correlated
        variance = (_PRIOR_ERRORS + count * squares.sum() / max(len(squares), 1)) / (_PRIOR_ERRORS + count)
        return Prediction(means[-1], std_errors[-1] * np.sqrt(variance), _PRIOR_ERRORS + count)
