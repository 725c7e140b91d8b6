"""A later job repeats the warnings of its fit that still apply, since its caller may never read the fit's result."""

from collections.abc import Collection

from estimation.contract.result import Result
from estimation.notices import warn

_NOT_INHERITED = frozenset(
    {
        # They report which rows or terms the fit used, which casts no doubt on its estimates.
        *("always_treated", "collinear_dropped", "empty_category", "group_failed", "missing_periods", "missing_values"),
        *("no_variation", "not_applicable", "seasonal_roots", "separated", "time_gaps", "unbalanced_dropped"),
        # They concern one of the fit's own tests or tables.
        *("disconnected_effects", "few_degrees_of_freedom", "not_positive_definite", "p_value_bounded"),
        # They explain a null value. A later job explains its own.
        *("constant_outcome", "fixed_term", "no_inference", "no_interval", "no_predicted_events", "no_standard_errors"),
        *("non_finite", "not_testable", "unbounded_interval", "zero_variance"),
    }
)
"""Every other code is repeated, so that a new warning is never lost by omission."""

_ONLY_ABOUT_ITS_TERMS = frozenset({"few_treated_clusters"})
_SOURCE = "From the fit"


def repeat_warnings(
    fit: Result, terms: Collection[str] | None = None, resolved: Collection[str] = (), label: str | None = None
) -> None:
    """Warn again of what the fit warned of, with the same code and remedy.

    `terms` are those that the later job uses (None for all), and `resolved` the codes that it makes obsolete, as a
    wild cluster bootstrap does `few_clusters`. `label` tells several fits apart.
    """
    source = _SOURCE if label is None else f'{_SOURCE} "{label}"'
    for notice in fit.warnings:
        if notice.code in _NOT_INHERITED or notice.code in resolved:
            continue
        is_about_others = terms is not None and notice.terms and set(notice.terms).isdisjoint(terms)
        if is_about_others and notice.code in _ONLY_ABOUT_ITS_TERMS:
            continue
        message = notice.message.removeprefix(f"{_SOURCE}: ")
        warn(notice.code, f"{source}: {message}", notice.terms, notice.remedy)
