"""Warnings that the inference of a generalized linear model may mislead, with the request to run instead.

The functions that take only numbers are shared with the batched fits, and `is_overdispersed` also takes arrays.
"""

from typing import Any

import numpy as np

from estimation.contract.result import Json
from estimation.design.frame import Frame
from estimation.language.formula import Formula
from estimation.language.parse import parse_formula
from estimation.language.tree import Name, spell
from estimation.models.glm.request import GlmRequest
from estimation.notices import warn
from estimation.numerics.glm.families import POISSON
from estimation.numerics.glm.maximum_likelihood import Maximum
from estimation.numerics.glm.newton import Glm
from estimation.regression.checks.remedies import Remedy
from estimation.regression.likelihood.checks import (
    MODEL_BASED,
    are_sampling_weights,
    check_events,
    check_frequency_weights,
    observations,
)
from estimation.regression.likelihood.inference import USE_MODEL_BASED

OVERDISPERSED, _MILDLY_OVERDISPERSED = 1.5, 1.2
"""At these dispersions a 5% test rejects in 11% and in 7% of samples."""

SMALL_GROUPS = 20
"""With T rows for each fixed effect, the bias of a nonlinear model is of the order 1/T (Neyman and Scott, 1948)."""

_MOST_DUMMIES = 100

_LARGE_BIAS = 0.5
"""A bias of so many standard errors lowers the coverage of a 95% interval to 92%."""


def check_binary(request: GlmRequest, model: Glm) -> None:
    check_frequency_weights(model.weights, request.vcov.type)
    events, others = (observations(model.y == value, model.weights) for value in (1, 0))
    check_rare_outcome(request, min(events, others), model.x.shape[1], has_effects=model.effects is not None)
    if not are_sampling_weights(model.weights):
        check_binary_sandwich(request.vcov.type)


def check_rare_outcome(request: GlmRequest, rarer: float, terms: int, has_effects: bool = False) -> None:
    """`rarer` is the number of events or of non-events, whichever is smaller."""
    suits_bayes = request.method != "cloglog" and not (has_effects or request.weights or request.offset)
    remedy = (
        other_method(request, "bayes", family=request.method)
        if suits_bayes and _has_independent_rows(request)
        else None
    )
    check_events(rarer, terms, "observations with the rarer outcome", remedy)


def check_binary_sandwich(vcov: str) -> None:
    if vcov in ("hc0", "hc1"):
        warn(
            "sandwich_not_a_remedy",
            f'The vcov "{vcov}" does not make a binary model robust: if its likelihood is wrong, as under '
            "heteroskedasticity, then so are the coefficients themselves.",
        )


def check_poisson(request: GlmRequest, model: Glm, maximum: Maximum, dispersion: float, parameters: int) -> None:
    n, vcov = len(model.y), request.vcov.type
    check_frequency_weights(model.weights, vcov)
    if vcov not in MODEL_BASED:
        check_positive_counts(observations(model.y > 0, model.weights), model.x.shape[1])
    is_open = vcov in MODEL_BASED and _MILDLY_OVERDISPERSED < dispersion <= OVERDISPERSED
    inverse_means = float(np.exp(-maximum.linear_predictor).sum()) if is_open else np.inf
    check_dispersion(dispersion, n - parameters, inverse_means, vcov)


def check_positive_counts(positive: float, terms: int) -> None:
    check_events(positive, terms, "observations with a positive count")


def is_overdispersed(dispersion: Any, df: Any, inverse_means: Any) -> Any:
    """Above 1.5, or above 1.2 and more than three standard errors from 1.

    `inverse_means` is Σ1/μ. Under the Poisson model a squared Pearson residual has the variance 2 + 1/μ.
    """
    is_significant = (dispersion - 1) * df > 3 * np.sqrt(2 * df + inverse_means)
    return (dispersion > OVERDISPERSED) | ((dispersion > _MILDLY_OVERDISPERSED) & is_significant)


def check_dispersion(dispersion: float, df: int, inverse_means: float, vcov: str) -> None:
    if not np.isfinite(dispersion):
        warn("non_finite", "The dispersion is too large to state: some row with a count has a mean of almost 0.")
    elif vcov in MODEL_BASED and is_overdispersed(dispersion, df, inverse_means):
        warn(
            "overdispersion",
            f"The outcome varies {dispersion:.3g} times as much as a Poisson count would, so these "
            'standard errors are too small. Ask for the vcov "hc1".',
            remedy={"vcov": "hc1"},
        )


def model_based_remedy(request: GlmRequest) -> Remedy:
    """For a robust covariance that rests on too few rows. Poisson's own variance is seldom large enough."""
    if request.family is not POISSON:
        return USE_MODEL_BASED
    negbin = other_method(request, "negbin", weights=request.weights, offset=request.offset)
    return Remedy('"negbin" with the vcov "iid" takes the variance of those rows from a model instead.', negbin)


def check_exact_fit(is_exact: bool, vcov: str, is_scaled: bool = False) -> None:
    """`is_scaled` says that the model-based covariance is multiplied by an estimated dispersion."""
    if is_exact and (is_scaled or vcov not in MODEL_BASED):
        warn(
            "perfect_fit",
            f'The model gives the outcome exactly, so under the vcov "{vcov}" standard errors are 0 and no test '
            "exists. Check that the outcome varies, and is not computed from the regressors.",
        )


def check_incidental_parameters(
    request: GlmRequest, formula: Formula, model: Glm, rows: list[Json], frame: Frame
) -> None:
    """For a binary or fractional model. An estimate with the statistic z is biased by about z/T standard errors."""
    if model.effects is None:
        return
    size = observations(np.ones(len(model.y), bool), model.weights) / model.effects.parameters
    largest = np.nan_to_num([abs(row["statistic"]) for row in rows]).max()
    if size >= SMALL_GROUPS and largest < _LARGE_BIAS * size:
        return
    remedy, advice = _conditional_logit(request, formula, model), '"conditional_logit" has no such bias.'
    if remedy is None and frame.evaluate(formula.outcome).is_numeric and request.offset is None:
        vcov = "hc1" if request.vcov.type in MODEL_BASED else request.vcov.model_dump(exclude_none=True)
        remedy = other_method(request, "ols", weights=request.weights, vcov=vcov)
        advice = 'A linear probability model, by "ols", has no such bias.'
    warn(
        "incidental_parameters",
        f"There are {size:.1f} observations for each fixed effect, which biases the coefficients of this model away "
        f"from 0, by very roughly {1 / size:.1%}. " + (advice if remedy else "Absorb fewer or coarser effects."),
        remedy=remedy,
    )


def _conditional_logit(request: GlmRequest, formula: Formula, model: Glm) -> Json | None:
    """The same logit, conditional on its finest set of effects and with dummies for the others, if that is possible."""
    effects, vcov = model.effects, request.vcov
    assert effects is not None
    if request.family.name != "logit" or request.weights or request.offset or effects.levels > _MOST_DUMMIES:
        return None
    finest = formula.effects[effects.sets.index(effects.largest)]
    if len(finest) > 1 or not isinstance(group := finest[0], Name) or max(map(len, formula.effects)) > 1:
        return None
    if not (_has_independent_rows(request) or getattr(vcov, "by", None) == [group.name]):
        return None
    dummies = [f"C({spell(term[0])})" for term in formula.effects if term != finest]
    text = f"{spell(formula.outcome)} ~ " + " + ".join([spell(parse_formula(request.formula).parts[0]), *dummies])
    chosen = None if vcov.type in MODEL_BASED else vcov.model_dump()
    return other_method(request, "conditional_logit", formula=text, group=group.name, vcov=chosen)


def _has_independent_rows(request: GlmRequest) -> bool:
    return request.vcov.type in (*MODEL_BASED, "hc0", "hc1")


def other_method(request: GlmRequest, method: str, **fields: Any) -> Json:
    """A request for another method on the same rows and formula."""
    shared = {"dataset", "columns", "where", "index", "by", "level", "formula"}
    return {"method": method} | request.model_dump(include=shared, exclude_unset=True) | fields
