"""How well a binary or count model fits, and which of its assumptions call for a warning."""

import numpy as np

from estimation.contract.inference import chi2_test
from estimation.contract.result import Json
from estimation.covariance.likelihood import likelihood_statistics
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.numerics.glm.maximum_likelihood import Maximum, maximize, row_total
from estimation.numerics.glm.newton import Glm

_OVERDISPERSED = 1.5
_PERFECT = 1e-20


def goodness_of_fit(model: Glm, maximum: Maximum, parameters: int, slopes: int) -> tuple[Json, list[Json]]:
    """The statistics, and the likelihood-ratio test of that many `slopes` against a constant alone."""
    family, y, n = model.family, model.y, len(model.y)
    if family.is_binary:
        saturated, deviance, null_deviance = 0.0, -2 * maximum.value, _null_deviance(model)
    else:
        tallied = _by_count(model)
        saturated = row_total(tallied, lambda rows: family.saturated(tallied.y[rows]))
        deviance, null_deviance = _deviance(model, maximum.linear_predictor), _null_deviance(tallied)
    value, null_value = saturated - deviance / 2, saturated - null_deviance / 2
    statistics: Json = likelihood_statistics(value, n, parameters) | {
        "null_log_likelihood": null_value,
        "pseudo_r2": 1 - value / null_value,
        "deviance": deviance,
    }
    if not family.is_binary:
        pearson = row_total(
            model, lambda rows: _squared_pearson_residuals(y[rows], np.exp(maximum.linear_predictor[rows]))
        )
        statistics["dispersion"] = pearson / (n - parameters)
    return statistics, [chi2_test("likelihood_ratio", null_deviance - deviance, slopes)] if slopes else []


def fits_exactly(model: Glm, maximum: Maximum) -> bool:
    """Whether the scores are only rounding. That cannot be so at a binary model's maximum."""
    total = len(model.y) * model.score_scale
    if model.family.is_binary or np.abs(maximum.scores).sum() > 1e-4 * total:
        return False
    return _deviance(model, maximum.linear_predictor) <= _PERFECT * total


def warn_of_assumptions(model: Glm, maximum: Maximum, vcov: str, statistics: Json) -> None:
    from_scores = vcov not in ("iid", "expected", "opg")
    if from_scores and fits_exactly(model, maximum):
        warn(
            "perfect_fit",
            f'The model gives the outcome exactly, so under the vcov "{vcov}" standard errors are 0 and no test '
            "exists. Check that the outcome varies, and is not computed from the regressors.",
        )
    if model.family.is_binary and vcov in ("hc0", "hc1"):
        warn(
            "sandwich_not_a_remedy",
            f'The vcov "{vcov}" does not make a binary model robust: if its likelihood is wrong, as under '
            "heteroskedasticity, then so are the coefficients themselves.",
        )
    if model.family.is_binary and model.effects is not None:
        warn(
            "incidental_parameters",
            "Fixed effects bias the coefficients of a binary model where their groups are small. The finest set "
            f"here has {len(model.y) / model.effects.largest.count:.1f} rows to a group.",
        )
    if not np.isfinite(dispersion := statistics.get("dispersion", 0)):
        warn("non_finite", "The dispersion is too large to state: some row with a count has a mean of all but 0.")
    elif dispersion > _OVERDISPERSED and not from_scores:
        warn(
            "overdispersion",
            f"The outcome varies {dispersion:.3g} times as much as a Poisson count would, so these "
            'standard errors are too small. Ask for the vcov "hc1".',
        )


def _by_count(model: Glm) -> Glm:
    """For what depends on the outcome alone: one weighted row for each count, where those are few and whole."""
    if model.offset is not None or model.y.max() >= len(model.y) or ((counts := model.y.astype(int)) != model.y).any():
        return model
    totals = np.bincount(counts, model.weights).astype(float)
    found = np.flatnonzero(totals)
    return Glm(model.family, np.empty((len(found), 0)), found.astype(float), totals[found])


def _deviance(model: Glm, index: Vector) -> float:
    return row_total(model, lambda rows: model.family.deviances(model.y[rows], index[rows]))


def _null_deviance(model: Glm) -> float:
    family, n, mean = model.family, len(model.y), model.mean_outcome
    if model.offset is not None:
        return _deviance(
            model, maximize(Glm(family, np.ones((n, 1)), model.y, model.weights, model.offset)).linear_predictor
        )
    if not family.is_binary:
        return _deviance(model, np.broadcast_to(np.log(mean), n))
    total = n if model.weights is None else model.weights.sum()
    return -2 * total * (mean * np.log(mean) + (1 - mean) * np.log1p(-mean))


def _squared_pearson_residuals(y: Vector, mean: Vector) -> Vector:
    return np.where(y > 0, np.square(y - mean) / mean, mean)
