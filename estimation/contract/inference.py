"""The rows of a result's `estimates` and `tests`."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy import special

from estimation.contract.result import Json, Result, matrix_table
from estimation.covariance.matrix import Covariance
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.numerics.distributions import Degrees, critical_value, tail_p, two_sided_p

Alternative = Annotated[
    Literal["two_sided", "less", "greater"],
    Field(description="The side that the p-value looks at; intervals stay two-sided."),
]

SINGULAR = "the covariance of the terms it tests is singular, as with fewer clusters than terms"


def estimate_rows(
    terms: Sequence[str], estimates: Any, std_errors: Any, df: Degrees, level: float, /, **more: Any
) -> list[Json]:
    """Each estimate with its test against 0 and its interval. `more` adds fields, a value for each term."""
    fields = {"term": terms, **estimate_columns(estimates, std_errors, df, level), **more}
    columns = [values.tolist() if isinstance(values, np.ndarray) else values for values in fields.values()]
    return [dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)]


def estimate_columns(estimates: Any, std_errors: Any, df: Degrees, level: float) -> dict[str, np.ndarray]:
    """The fields of `estimate_rows`, as arrays of any shape."""
    estimates, std_errors = np.asarray(estimates, float), np.asarray(std_errors, float)
    statistics = estimates / np.where(std_errors > 0, std_errors, np.nan)
    if isinstance(df, np.ndarray) and df.size > 1:  # a quantile of t is slow, and groups share few sizes
        distinct, positions = np.unique(df, return_inverse=True)
        margins = critical_value(level, distinct)[positions].reshape(df.shape) * std_errors
    else:
        margins = critical_value(level, df) * std_errors
    return {
        "estimate": estimates,
        "std_error": std_errors,
        "statistic": statistics,
        "p_value": two_sided_p(statistics, df),
        "conf_low": estimates - margins,
        "conf_high": estimates + margins,
    }


def estimates_result(terms: Sequence[str], estimates: Vector, covariance: Covariance, level: float) -> Result:
    """A result that holds the estimates, `vcov` and the table `vcov`, for the method to add to."""
    own_df = covariance.term_df
    df, more = (covariance.df, {}) if own_df is None else (own_df, {"df": own_df})
    return Result(
        estimates=estimate_rows(terms, estimates, covariance.std_errors, df, level, **more),
        vcov=covariance.summary(),
        tables={"vcov": matrix_table("term", list(terms), covariance.matrix)},
    )


def hypothesis_test(
    name: str,
    statistic: float,
    distribution: str,
    p_value: float,
    df: float | None = None,
    df2: float | None = None,
    why_not: str | None = SINGULAR,
) -> Json:
    """A statistic of NaN warns `not_testable` because of `why_not`; pass None where another warning says why."""
    if not np.isfinite(statistic):
        statistic = p_value = np.nan
        if why_not is not None:
            warn("not_testable", f'The test "{name}" cannot be computed: {why_not}.')
    return {
        "name": name,
        "statistic": statistic,
        "distribution": distribution,
        "df": df,
        "df2": df2,
        "p_value": p_value,
    }


def chi2_test(name: str, statistic: float, df: float, why_not: str | None = SINGULAR) -> Json:
    return hypothesis_test(name, statistic, "chi2", special.chdtrc(df, np.maximum(statistic, 0)), df, None, why_not)


def f_test(name: str, statistic: float, df: float, df2: float | None, why_not: str | None = SINGULAR) -> Json:
    p_value = special.fdtrc(df, df2 or np.nan, np.maximum(statistic, 0))
    return hypothesis_test(name, statistic, "F", p_value, df, df2, why_not)


def t_test(
    name: str, statistic: float, df: float | None, why_not: str | None = SINGULAR, alternative: str = "two_sided"
) -> Json:
    """Without `df` the statistic is normal."""
    p_value = tail_p(statistic, df, alternative)
    return hypothesis_test(name, statistic, "normal" if df is None else "t", p_value, df, None, why_not)


def wald_test(name: str, distances: Vector, covariance: Covariance, why_not: str | None = SINGULAR) -> Json:
    """That the distances, which have this covariance, are all 0: F where it uses t, and χ² where it uses the normal."""
    statistic, count = covariance.wald(distances), len(distances)
    if covariance.df is None:
        return chi2_test(name, statistic, count, why_not)
    return f_test(name, statistic / count, count, covariance.df, why_not)
