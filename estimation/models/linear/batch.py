"""`ols` for all groups of `by` at once, with weights and with classical or heteroskedasticity-robust errors."""

import numpy as np
from scipy import special

from estimation.contract.fit import is_logarithm
from estimation.contract.groups.batch import Batch
from estimation.contract.groups.results import GroupResults
from estimation.contract.groups.rows import GroupedRows
from estimation.design.matrix import INTERCEPT, Design
from estimation.errors import Problem
from estimation.language.formula import Formula, read_formula
from estimation.language.tree import spell
from estimation.models.linear.ols import OlsRequest
from estimation.numerics.arrays import Cube, Indices, Mask, Matrix, Vector
from estimation.numerics.batched import batched_gram, batched_qr
from estimation.numerics.glm.links import IDENTITY
from estimation.numerics.tolerances import LEVERAGE_ONE, PERFECT_FIT
from estimation.regression.batch import MARGIN, BatchedFits, designs, fail_without_degrees_of_freedom, is_clear_cut
from estimation.regression.checks.batched import BatchedInfluence, can_check_together, may_omit_trend

_VCOVS = ("iid", "hc0", "hc1", "hc2", "hc3")


def batched_ols(request: OlsRequest, rows: GroupedRows, results: GroupResults) -> None:
    frame = rows.sample.frame
    try:
        formula = read_formula(request.formula, frame.names)
    except Problem:  # varying slopes, or several outcomes
        return
    if formula.effects or request.restrictions or request.vcov.type not in _VCOVS:
        return
    if (batch := Batch.select(rows, request.needs(frame), results)) is not None:
        for some, design in designs(batch, formula):
            _fit(request, formula, some, design)


def _fit(request: OlsRequest, formula: Formula, batch: Batch, design: Design) -> None:
    weights, n = batch.sample.weights, batch.sizes
    q, residuals = design.matrix(batch.sample), np.array(batch.sample.numbers(formula.outcome))
    if weights is not None:
        q *= np.sqrt(weights)[:, None]
        residuals *= np.sqrt(weights)
    qr = batched_qr(q, residuals, batch.starts)
    k, rss = qr.kept.sum(axis=1), qr.unexplained[:, -1] ** 2
    is_fitted = fail_without_degrees_of_freedom(batch, k, is_clear_cut(qr))
    is_fitted &= qr.unexplained[:, -1] > MARGIN * PERFECT_FIT * qr.lengths[:, -1]
    meat, has_meat = _meat(request, batch, q, residuals, rss, k)
    is_fitted &= can_check_together(request, formula, batch, design) & ~may_omit_trend(batch, q, residuals)
    # The constant is Q's first column, so the rest of Q′y and the residuals make up the variation about the mean.
    total = rss + np.square(qr.rotated[:, design.has_intercept :]).sum(axis=1)
    log_weights = 0 if weights is None else batch.sum(np.log(weights))
    log_likelihood = log_weights / 2 - n / 2 * (1 + np.log(2 * np.pi * rss / n))
    statistics = {
        "nobs": n,
        "df_residual": n - k,
        "sigma": np.sqrt(rss / (n - k)),
        "r2": 1 - rss / total,
        "r2_adjusted": 1 - rss / total * (n - design.has_intercept) / (n - k),
        "log_likelihood": log_likelihood,
        "aic": 2 * (k + 1) - 2 * log_likelihood,
        "bic": (k + 1) * np.log(n) - 2 * log_likelihood,
    }
    stored = {"error_sd": statistics["sigma"]} if weights is None else {}
    if is_logarithm(formula.outcome):
        stored["smearing"] = batch.sum(np.exp(residuals if weights is None else residuals / np.sqrt(weights))) / n

    vcov, title = request.vcov.model_dump(), f"Regression of {spell(formula.outcome)}"
    for own, fits in BatchedFits.by_kept_columns(batch, formula, design, qr, qr.rotated, meat, is_fitted & has_meat):
        df = (n - k)[own]
        fits.warn_of_collinear()
        checked = [j for j in fits.kept if design.names[j] != INTERCEPT] or list(fits.kept)
        names, loadings = [design.names[j] for j in checked], qr.r_inverse[:, checked][own]
        influence = BatchedInfluence.of(fits.batch, batch.starts[own], q, names, loadings, residuals)
        influence.check_independent_rows(request, request.vcov.type, len(fits.terms))
        influence.check_row_order(request, formula)
        fits.add_estimates(vcov, df, request.level, title)
        fits.add_models(IDENTITY, vcov, df, **{name: values[own] for name, values in stored.items()})
        fits.batch.add_rows("statistics", [{name: values[own] for name, values in statistics.items()}])
        if fits.slopes:
            f = fits.wald_of_slopes() / fits.slopes
            test = {"name": "f_overall", "statistic": f, "distribution": "F", "df": fits.slopes, "df2": df}
            fits.batch.add_rows("tests", [test | {"p_value": special.fdtrc(fits.slopes, df, f)}])


def _meat(
    request: OlsRequest, batch: Batch, q: Matrix, residuals: Vector, rss: Vector, k: Indices
) -> tuple[Cube, Mask]:
    """The covariance of Q′y, and the groups for which it needs no warning."""
    n, kind, every = batch.sizes, request.vcov.type, np.ones(batch.count, bool)
    if kind == "iid":
        variances = rss / (n - k if request.vcov.model_dump()["small_sample"] else n)
        return variances[:, None, None] * np.eye(q.shape[1]), every
    if kind in ("hc0", "hc1"):
        factors = n / (n - k) if kind == "hc1" else np.ones(batch.count)
        return factors[:, None, None] * batched_gram(q, batch.starts, residuals**2), every
    leverages = np.einsum("ij,ij->i", q, q)
    meat = batched_gram(q, batch.starts, residuals**2 / (1 - leverages) ** (1 if kind == "hc2" else 2))
    return meat, 1 - np.maximum.reduceat(leverages, batch.starts[:-1]) > MARGIN * (1 - LEVERAGE_ONE)
