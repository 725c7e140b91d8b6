"""How well a generalized linear model fits.

    deviance           2(ℓ of the saturated model − ℓ)
    pseudo_r2          1 − ℓ/ℓ₀, where ℓ₀ is that of a constant alone (McFadden, 1974)
    dispersion         Σ w(y − μ)²/V(μ) over n − K, Pearson's estimate
    likelihood_ratio   2(ℓ − ℓ₀), which is χ² with a degree of freedom for each slope

R: `summary.glm`, `lmtest::lrtest`. Stata: `glm`.
"""

import numpy as np

from estimation.contract.inference import chi2_test
from estimation.contract.result import Json
from estimation.covariance.likelihood import likelihood_statistics
from estimation.numerics.arrays import Vector
from estimation.numerics.glm.maximum_likelihood import Maximum, maximize, row_total
from estimation.numerics.glm.newton import Glm

_EXACT_DEVIANCE = 1e-20
"""A deviance below this, for each row and relative to the size of its score, means that μ equals y to ten digits."""

_SMALL_SCORES = 1e-4
"""Only where the scores are this small on average is the deviance computed to look for an exact fit."""


def goodness_of_fit(model: Glm, maximum: Maximum, parameters: int, slopes: int) -> tuple[Json, list[Json]]:
    """The statistics, and the likelihood-ratio test of that many `slopes` against a constant alone."""
    family, tallied = model.family, _tally_outcomes(model)
    saturated = row_total(tallied, lambda rows: family.saturated(tallied.y[rows]))
    own = -2 * maximum.value if family.is_binary else deviance(model, maximum.linear_predictor)
    null = _null_deviance(tallied)
    value, null_value = saturated - own / 2, saturated - null / 2
    statistics: Json = likelihood_statistics(value, len(model.y), parameters) | {
        "null_log_likelihood": null_value,
        "pseudo_r2": 1 - value / null_value,
        "deviance": own,
    }
    return statistics, [chi2_test("likelihood_ratio", null - own, slopes)] if slopes else []


def deviance(model: Glm, eta: Vector) -> float:
    return row_total(model, lambda rows: model.family.deviances(model.y[rows], eta[rows]))


def pearson_dispersion(model: Glm, eta: Vector, parameters: int) -> float:
    squares = row_total(model, lambda rows: model.family.squared_pearson_residuals(model.y[rows], eta[rows]))
    return squares / (len(eta) - parameters)


def fits_exactly(model: Glm, maximum: Maximum) -> bool:
    """Whether the scores are only rounding error. That is impossible at a binary model's maximum."""
    total = len(model.y) * model.score_scale
    if model.family.is_binary or np.abs(maximum.scores).sum() > _SMALL_SCORES * total:
        return False
    return deviance(model, maximum.linear_predictor) <= _EXACT_DEVIANCE * total


def _tally_outcomes(model: Glm) -> Glm:
    """For sums that depend on the outcome alone: one weighted row for each value, where those are few and whole."""
    if model.offset is not None:
        return model
    if model.family.is_binary:
        total = len(model.y) if model.weights is None else model.weights.sum()
        totals = total * np.array([1 - model.mean_outcome, model.mean_outcome])
    elif model.y.max() < len(model.y) and ((counts := model.y.astype(int)) == model.y).all():
        totals = np.bincount(counts, model.weights).astype(float)
    else:
        return model
    found = np.flatnonzero(totals)
    return Glm(model.family, np.empty((len(found), 0)), found.astype(float), totals[found])


def _null_deviance(model: Glm) -> float:
    n = len(model.y)
    if model.offset is None:
        return deviance(model, np.broadcast_to(model.family.link(np.array([model.mean_outcome])), n))
    constant = Glm(model.family, np.ones((n, 1)), model.y, model.weights, model.offset)
    return deviance(model, maximize(constant).linear_predictor)
