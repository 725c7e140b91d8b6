"""The checks of `regression/checks` for a likelihood model, and two that replace those made for least squares.

Let qᵢ be the squared influence of row i on an estimate, so that Σq is its robust variance.

`misspecified_variance` compares Σq with the model-based variance. It is the information matrix test of White (1982), in
the one direction that affects that standard error. `high_leverage` warns where Σq rests on too few rows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estimation.contract.request import DataRequest
from estimation.covariance.matrix import Covariance
from estimation.covariance.sandwich import Sandwich
from estimation.errors import quoted
from estimation.language.formula import Formula
from estimation.notices import THIS_JOB
from estimation.numerics.arrays import Vector
from estimation.regression.checks import check_inference
from estimation.regression.checks.checked_fit import CheckedFit
from estimation.regression.checks.independent_rows import RowSums, has_high_leverage
from estimation.regression.checks.remedies import Remedy, use_vcov, warn_with_remedy
from estimation.regression.checks.size import MOST_VARIANCE_RATIO
from estimation.regression.likelihood.checks import MODEL_BASED, are_sampling_weights

_CRITICAL_Z = 1.8
"""The statistic is skewed to the left, so a correct model exceeds this in about 1% of samples."""

USE_MODEL_BASED = Remedy('The vcov "iid" takes the variance of those rows from the model instead.', {"vcov": "iid"})
_BOOTSTRAP = Remedy('Trim extreme weights, or compare with "bootstrap".', {"method": "bootstrap", "fit": THIS_JOB})


def check_likelihood_inference(
    request: DataRequest,
    sandwich: Sandwich,
    covariance: Covariance,
    terms: Sequence[str],
    *,
    formula: Formula | None = None,
    only: Sequence[int] | None = None,
    curvature: Vector | None = None,
    check_variance: bool = True,
    model_based: Remedy = USE_MODEL_BASED,
    weights_are_precisions: bool = False,
) -> None:
    """The arguments are those of `check_inference`. `check_variance` is False where another check covers it.

    `model_based` is the request that replaces a robust covariance which rests on too few rows.
    """
    frequencies = None if weights_are_precisions else sandwich.sample.weights
    kind = covariance.options["type"]
    # Without an index, dependence is judged from the rows' order. That misleads for the cells of a frequency table,
    # and for rows that are sorted by their outcome, which only a formula names.
    is_table = frequencies is not None and kind in MODEL_BASED
    if request.index.columns or not (is_table or (formula is None and kind in (*MODEL_BASED, "hc0", "hc1"))):
        check_inference(
            request, sandwich, covariance, terms, formula=formula, only=only, curvature=curvature, least_squares=False
        )
    fit = CheckedFit(request, sandwich, covariance, terms, formula, None, only, curvature, False)
    if not len(fit.positions):
        return
    if kind in ("hc0", "hc1"):
        _check_leverage(fit, _BOOTSTRAP if are_sampling_weights(frequencies) else model_based)
    elif kind in MODEL_BASED and check_variance and not are_sampling_weights(frequencies):
        _check_variance(fit, frequencies)


def is_variance_understated(robust: Any, squares: Any, reported: Any, n: Any) -> Any:
    """From Σq, Σq² and the model-based variance, elementwise."""
    z = (robust - reported) / np.sqrt(squares - robust**2 / n)
    return (robust > MOST_VARIANCE_RATIO * reported) & (z > _CRITICAL_Z)


def warn_misspecified_variance(request: DataRequest, terms: list[str]) -> None:
    warn_with_remedy(
        request,
        "misspecified_variance",
        f"The data vary more than this likelihood allows, so the standard error of {quoted(terms)} is too small. "
        "Except in a model of the mean alone, such as a count model, the estimates may then be biased too.",
        terms,
        use_vcov("hc1"),
    )


def warn_high_leverage(request: DataRequest, terms: list[str], kind: str, remedy: Remedy) -> None:
    message = (
        f'The estimate of {quoted(terms)} rests on few rows, so its "{kind}" standard error tends to be too small.'
    )
    warn_with_remedy(request, "high_leverage", message, terms, remedy)


def _check_variance(fit: CheckedFit, frequencies: Vector | None) -> None:
    """A row with a frequency weight w stands for w rows, each with 1/w of its influence."""
    influence = fit.subsample
    counts = np.ones(len(influence.e)) if frequencies is None else frequencies[influence.rows]
    q = np.square(influence.a * (influence.e / counts))
    flagged = is_variance_understated(
        q @ counts, np.square(q) @ counts, fit.reported_variances * influence.share, counts.sum()
    )
    if flagged.any():
        warn_misspecified_variance(fit.request, fit.names(flagged))


def _check_leverage(fit: CheckedFit, remedy: Remedy) -> None:
    flagged, kind = np.zeros(len(fit.positions), bool), fit.vcov["type"]
    for influence in fit.representative():
        flagged[influence.terms] = has_high_leverage(
            RowSums.of(influence), kind, fit.sandwich.parameters, influence.share
        )
    if flagged.any():
        warn_high_leverage(fit.request, fit.names(flagged), kind, remedy)
