"""Binary and count models for all groups of `by` at once, by Newton's method in the coordinates θ = Rb of X = QR.

A group whose steps do not settle, or that has a row fitted almost perfectly, may be separated. It is fitted alone,
where a linear program decides.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from estimation.contract.groups.batch import Batch
from estimation.contract.groups.results import GroupResults
from estimation.contract.groups.rows import GroupedRows
from estimation.contract.result import Json
from estimation.covariance.likelihood import likelihood_statistics
from estimation.design.matrix import INTERCEPT, Design
from estimation.design.outcomes import read_outcome
from estimation.errors import Problem
from estimation.language.column import label_text
from estimation.language.formula import Formula, read_formula
from estimation.language.tree import Node, spell
from estimation.models.glm import checks
from estimation.models.glm.request import GlmRequest
from estimation.numerics.arrays import Cube, Mask, Matrix, Vector
from estimation.numerics.batched import batched_gram, batched_inverse, batched_qr, sandwiches
from estimation.numerics.glm.families import POISSON, Family
from estimation.regression.batch import BatchedFits, designs, fail_without_degrees_of_freedom, is_clear_cut
from estimation.regression.checks.batched import BatchedInfluence, can_check_together
from estimation.regression.checks.independent_rows import has_high_leverage
from estimation.regression.likelihood.checks import MIN_EVENTS_PER_PARAMETER
from estimation.regression.likelihood.inference import (
    is_variance_understated,
    warn_high_leverage,
    warn_misspecified_variance,
)

_VCOVS = ("iid", "hc0", "hc1")
_MOST_STEPS, _MOST_HALVINGS = 25, 8
_CONVERGED = 1e-18
"""The squared length of a step, in standard errors."""

_LEAST_CURVATURE = 1e-9
"""Where a row's curvature is smaller, its outcome is predicted so well that the group may be separated."""

_LEAST_PIVOT = 1e-10
_COUNTS = (1e-3, 1e9)
"""Outside this range a group's largest count needs the care that a fit alone takes over units."""


def batched_glm(request: GlmRequest, rows: GroupedRows, results: GroupResults) -> None:
    frame, family = rows.sample.frame, request.family
    try:
        formula = read_formula(request.formula, frame.names)
    except Problem:  # varying slopes
        return
    has_other_options = (
        request.weights or "max_iterations" in request.model_fields_set or request.vcov.type not in _VCOVS
    )
    if (
        formula.effects
        or formula.slopes
        or has_other_options
        or not (family is POISSON or (family.support == "binary" and not request.offset))
    ):
        return
    if (batch := Batch.select(rows, request.needs(frame), results)) is not None:
        batch, labels = _with_usable_outcomes(batch, family, formula.outcome)
        for some, design in designs(batch, formula) if batch.count else ():
            _fit(request, formula, some, design, labels)


def _outcomes(batch: Batch, node: Node) -> tuple[Vector, list[str] | None]:
    if batch.sample.frame.evaluate(node).kind != "text":
        return batch.sample.numbers(node), None
    levels, values = batch.sample.levels(node)
    return levels.codes.astype(float), [label_text(label) for label in values.labels()]


def _with_usable_outcomes(batch: Batch, family: Family, node: Node) -> tuple[Batch, list[str] | None]:
    """The groups whose outcome fits the family and varies. Those where it does not vary have failed."""
    y, labels = _outcomes(batch, node)
    low, high = np.minimum.reduceat(y, batch.starts[:-1]), np.maximum.reduceat(y, batch.starts[:-1])
    if family is POISSON:
        is_valid, is_constant = (low >= 0) & (high > _COUNTS[0]) & (high < _COUNTS[1]), (low == 0) & (high == 0)
    else:
        is_binary = batch.sum((y != 0) & (y != 1)) == 0
        is_valid, is_constant = is_binary & (low < high), is_binary & (low == high)
    batch.fail_alike(is_constant, [batch.sizes, low], lambda g: read_outcome(family, node, batch.alone(g)))
    return batch.take(is_valid), labels


@dataclass(frozen=True, eq=False)
class _Maxima:
    theta: Matrix
    eta: Vector
    inverse_information: Cube
    scores: Vector
    curvatures: Vector
    is_reached: Mask


def _combine(batch: Batch, columns: Matrix, coefficients: Matrix) -> Vector:
    """The columns times each group's own coefficients."""
    total = np.zeros(len(columns))
    for column, own in zip(columns.T, coefficients.T, strict=True):
        total += column * batch.repeat(own)
    return total


def _maximize(family: Family, batch: Batch, q: Matrix, y: Vector, offset: Vector | float, kept: Mask) -> _Maxima:
    """The first step is that of iteratively reweighted least squares, from means near the outcomes."""
    starts, padding = batch.starts, ~kept[:, :, None] * np.eye(kept.shape[1])

    def solve(curvatures: Vector, scores: Vector) -> tuple[Cube, Matrix, Matrix]:
        information = batched_gram(q, starts, curvatures)
        # A dropped column has a row and a column of 0. The mean curvature stands in, to keep the pivots on one scale.
        information += padding * (batch.sum(curvatures) / batch.sizes)[:, None, None]
        inverse = batched_inverse(information, _LEAST_PIVOT)
        gradient = np.column_stack([batch.sum(column * scores) for column in q.T])
        return inverse, gradient, np.einsum("gij,gj->gi", inverse, gradient)

    def predictor(theta: Matrix) -> Vector:
        return _combine(batch, q, theta) + offset

    mean = batch.repeat(batch.sum(y) / batch.sizes)
    eta = family.link((y + (0.5 if family.is_binary else mean)) / 2)
    at = family.derivatives(y, eta)
    theta = np.nan_to_num(solve(at.curvature, at.score + at.curvature * (eta - offset))[2])
    at = family.derivatives(y, eta := predictor(theta))
    value, is_hopeless = batch.sum(at.value), np.zeros(batch.count, bool)
    for _ in range(_MOST_STEPS):
        inverse, gradient, step = solve(at.curvature, at.score)
        decrement = np.einsum("gi,gi->g", gradient, step)
        is_hopeless |= ~(np.minimum.reduceat(at.curvature, starts[:-1]) > _LEAST_CURVATURE) | ~np.isfinite(decrement)
        is_reached = ~is_hopeless & (decrement <= _CONVERGED)
        if (is_reached | is_hopeless).all():
            break
        step[is_reached | is_hopeless] = 0
        for _ in range(_MOST_HALVINGS):
            at = family.derivatives(y, eta := predictor(theta + step))
            # Near the maximum the gain is lost in rounding, and the whole step is safe.
            fell = ~((after := batch.sum(at.value)) >= value) & (decrement > 0.01) & ~is_hopeless
            if not fell.any():
                break
            step[fell] /= 2
        theta, value, is_hopeless = theta + step, after, is_hopeless | fell
    return _Maxima(theta, eta, inverse, at.score, at.curvature, is_reached)


def _fit(request: GlmRequest, formula: Formula, batch: Batch, design: Design, labels: list[str] | None) -> None:
    family, n, kind = request.family, batch.sizes, request.vcov.type
    y, q = _outcomes(batch, formula.outcome)[0], design.matrix(batch.sample)
    offset = 0.0 if request.offset_node is None else batch.sample.numbers(request.offset_node)
    qr = batched_qr(q, np.array(y), batch.starts)
    k = qr.kept.sum(axis=1)
    is_fitted = fail_without_degrees_of_freedom(batch, k, is_clear_cut(qr))
    maxima = _maximize(family, batch, q, y, offset, qr.kept)
    statistics, null_deviance = _statistics(family, batch, y, maxima.eta, offset, k)
    is_fitted &= maxima.is_reached & (statistics["deviance"] > _LEAST_CURVATURE * n)
    is_fitted &= can_check_together(request, formula, batch, design)
    roots = np.sqrt(maxima.curvatures)
    meat = maxima.inverse_information
    if kind != "iid":
        factors = n / (n - k) if kind == "hc1" else np.ones(batch.count)
        meat = sandwiches(meat, factors[:, None, None] * batched_gram(q, batch.starts, maxima.scores**2))

    vcov, explained = request.vcov.model_dump(), spell(formula.outcome) + (f" = {labels[1]}" if labels else "")
    title = f"{family.name.capitalize()} model of {explained}"
    reasons = ["no_variation"] if family.is_binary else ["no_variation", "separated"]
    for own, fits in BatchedFits.by_kept_columns(batch, formula, design, qr, maxima.theta, meat, is_fitted):
        fits.warn_of_collinear()
        rows = slice(None) if len(own) == batch.count else batch.rows_of(own)
        own_statistics: Json = {name: values[own] for name, values in statistics.items()}
        _check_outcomes(request, fits, y[rows], maxima.curvatures[rows], own_statistics)
        checked = [j for j in fits.kept if design.names[j] != INTERCEPT] or list(fits.kept)
        loadings = qr.r_inverse[:, checked][own] @ maxima.inverse_information[own]
        influence_of = partial(
            BatchedInfluence.of, fits.batch, batch.starts[own], q, [design.names[j] for j in checked], loadings
        )
        dispersion = own_statistics.get("dispersion") if kind == "iid" else None
        squares = None if dispersion is None else influence_of(maxima.scores, np.abs(maxima.scores)).sums.a4
        _check_inference(request, fits, influence_of(maxima.scores / roots, roots), squares, dispersion)
        fits.add_estimates(vcov, None, request.level, title, reasons)
        fits.add_models(family.link, vcov, None, request.offset_node)
        fits.batch.add_rows("statistics", [own_statistics | ({"event": labels[1]} if labels else {})])
        tests = {"wald_slopes": fits.wald_of_slopes()} if fits.slopes else {}
        if fits.slopes and fits.design.has_intercept:
            tests = {"likelihood_ratio": (null_deviance - statistics["deviance"])[own]} | tests
        fits.batch.add_rows("tests", [_chi2_test(name, values, fits.slopes) for name, values in tests.items()])


def _check_outcomes(request: GlmRequest, fits: BatchedFits, y: Vector, curvatures: Vector, statistics: Json) -> None:
    """The warnings of `GenerativeGlmFit.describe`."""
    batch, k, kind = fits.batch, len(fits.terms), request.vcov.type
    positive, least = batch.sum(y > 0), MIN_EVENTS_PER_PARAMETER * k
    if request.family.is_binary:
        rarer = np.minimum(positive, batch.sizes - positive)
        batch.warn_alike(rarer < least, [rarer], lambda g: checks.check_rare_outcome(request, rarer[g], k))
        batch.warn_alike(np.full(batch.count, kind != "iid"), [], lambda _: checks.check_binary_sandwich(kind))
    elif kind != "iid":
        batch.warn_alike(positive < least, [positive], lambda g: checks.check_positive_counts(positive[g], k))
    else:
        dispersion, df, inverse_means = statistics["dispersion"], batch.sizes - k, batch.sum(1 / curvatures)
        unit = 10.0 ** (np.floor(np.log10(dispersion)) - 2)  # the message shows three digits
        batch.warn_alike(
            checks.is_overdispersed(dispersion, df, inverse_means),
            [np.round(dispersion / unit), unit],
            lambda g: checks.check_dispersion(dispersion[g], df[g], inverse_means[g], kind),
        )


def _check_inference(
    request: GlmRequest,
    fits: BatchedFits,
    influence: BatchedInfluence,
    squares: Matrix | None,
    dispersion: Vector | None,
) -> None:
    """The warnings of `check_likelihood_inference`. `squares` are the sums of the influences' fourth powers."""
    kind, sums = request.vcov.type, influence.sums
    influence.check_row_order(request, fits.formula)
    if kind != "iid":
        warn_of = partial(warn_high_leverage, request, kind=kind, remedy=checks.model_based_remedy(request))
        influence.warn(has_high_leverage(sums, kind, len(fits.terms)), warn_of)
    elif dispersion is not None:
        flagged = is_variance_understated(sums.a2e2, squares, sums.a2, sums.n)
        influence.warn(
            flagged & (dispersion <= checks.OVERDISPERSED)[:, None], partial(warn_misspecified_variance, request)
        )


def _statistics(
    family: Family, batch: Batch, y: Vector, eta: Vector, offset: Vector | float, k: np.ndarray
) -> tuple[Json, Vector]:
    """Those of `goodness_of_fit`, and the deviance of a constant alone."""
    n = batch.sizes
    exposure = n if isinstance(offset, float) else batch.sum(np.exp(offset))
    null_eta = batch.repeat(family.link(batch.sum(y) / exposure)) + offset
    saturated = batch.sum(family.saturated(y))
    deviance, null_deviance = batch.sum(family.deviances(y, eta)), batch.sum(family.deviances(y, null_eta))
    value, null_value = saturated - deviance / 2, saturated - null_deviance / 2
    statistics: Json = likelihood_statistics(value, n, k)
    statistics |= {"null_log_likelihood": null_value, "pseudo_r2": 1 - value / null_value, "deviance": deviance}
    if family is POISSON:
        statistics["dispersion"] = batch.sum(family.squared_pearson_residuals(y, eta)) / (n - k)
    return statistics, null_deviance


def _chi2_test(name: str, statistics: Vector, df: int) -> Json:
    p_values = special.chdtrc(df, np.maximum(statistics, 0))
    return {"name": name, "statistic": statistics, "distribution": "chi2", "df": df, "df2": None, "p_value": p_values}
