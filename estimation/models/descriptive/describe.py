"""`describe`: summary statistics, correlations, and the normality test of Jarque and Bera (1980).

R: `summary` and `cor`. Stata: `summarize, detail` and `correlate`.
The test's statistic is n·(skewness²/6 + (kurtosis − 3)²/24), which is χ²(2).
"""

from typing import Literal

import numpy as np
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.inference import chi2_test, estimate_rows
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, Expression
from estimation.contract.result import Json, Result, matrix_table
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.design.sample import rows_where
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_variables
from estimation.language.tree import Name, Node, spell
from estimation.limits import require_memory, require_within
from estimation.models.descriptive.plots import correlation_plot, histograms_plot, scatter_plot
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.numerics.linalg.gram import cross_product
from estimation.numerics.moments import centered, jarque_bera, shape, standard_deviation
from estimation.numerics.threads import parallel_map

_QUANTILES = {"min": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1}


class DescribeRequest(DataRequest):
    estimates_are = "Mean"
    method: Literal["describe"]
    variables: list[Expression] | None = Field(
        None, min_length=1, description="By default every numeric or boolean column."
    )

    def needs(self, frame: Frame) -> Needs:
        nodes: tuple[Node, ...] = (
            tuple(Name.of(name) for name in frame.names if frame[name].is_numeric)
            if self.variables is None
            else parse_variables(self.variables)
        )
        if not nodes:
            raise Problem("wrong_type", 'No column holds numbers. Name conditions on the text in "variables".')
        require_within("max_design_columns", len(nodes), "variables")
        return Needs(numbers=nodes)


@method(
    summary="Means, spreads, quantiles, shapes and correlations of several variables.",
    example=Example(
        {"method": "describe", "dataset": "$data", "variables": ["wage", "education", "experience"]}, "AER/CPS1985"
    ),
    capabilities=("shrink",),
)
def describe(request: DescribeRequest, context: Context) -> Result:
    frame = context.frame(request)
    sample, nodes = rows_where(frame).require_rows(), request.needs(frame).numbers
    require_memory((3 * sample.n + 4 * len(nodes)) * len(nodes), "the variables")
    columns = {spell(node): sample.numbers(node) for node in nodes}
    names = list(columns)
    summaries = parallel_map(_summary, list(columns.values()), numbers=sample.n * len(names))
    fields = {key: np.array([summary[key] for summary in summaries]) for key in summaries[0]}
    n = fields["n"]
    _warn_of_nulls(np.array(names), n, fields["sd"])
    complete = side_by_side(*columns.values())
    complete = complete[np.isfinite(complete).all(axis=1)]
    correlation = _correlation(complete, names, fields["sd"])
    return Result(
        estimates=estimate_rows(names, fields.pop("mean"), fields["sd"] / np.sqrt(n), n - 1, request.level, **fields),
        statistics={"nobs": sample.n, "complete_rows": len(complete)},
        tests=[
            chi2_test(f"jarque_bera[{name}]", jarque_bera(each["n"], each["skewness"], each["kurtosis"]), 2, None)
            for name, each in zip(names, summaries, strict=True)
        ],
        sample=sample.summary(),
        tables={"correlation": matrix_table("variable", names, correlation)},
        plots={"histogram": histograms_plot(columns), "correlation": correlation_plot(names, correlation)}
        | ({"scatter": scatter_plot(columns)} if len(names) > 1 else {}),
    )


def _summary(column: Vector) -> Json:
    values = column[np.isfinite(column)]
    n = len(values)
    mean, deviations = centered(values) if n else (np.nan, values)
    skewness, kurtosis = shape(deviations)
    quantiles = np.quantile(values, list(_QUANTILES.values())) if n else [np.nan] * len(_QUANTILES)
    return {
        "mean": mean,
        "n": n,
        "missing": len(column) - n,
        "sd": standard_deviation(deviations),
        **dict(zip(_QUANTILES, quantiles, strict=True)),
        "skewness": skewness,
        "kurtosis": kurtosis,
    }


def _warn_of_nulls(names: np.ndarray, n: np.ndarray, sd: Vector) -> None:
    if (n < 2).any():
        warn("missing_values", f"Fewer than two finite values, so no spread or shape: {quoted(names[n < 2])}.")
    if (sd == 0).any():
        warn(
            "zero_variance",
            f"All values are equal, so there is no shape, test or correlation: {quoted(names[sd == 0])}.",
        )


def _correlation(complete: Matrix, names: list[str], sd: Vector) -> Matrix:
    if len(complete) < 2:
        warn("missing_values", "Fewer than two rows have every variable, so there are no correlations.")
        return np.full((len(names), len(names)), np.nan)
    deviations = centered(complete)[1]
    deviations /= np.where(sd > 0, sd, 1)
    products = cross_product(deviations)
    lengths = np.sqrt(np.diag(products))
    if not lengths.all():
        flat = quoted(np.array(names)[lengths == 0])
        warn(
            "zero_variance", f"No correlation exists for what is constant in the rows that have every variable: {flat}."
        )
    correlation = (products / np.outer(lengths, lengths)).clip(-1, 1)
    np.fill_diagonal(correlation, np.where(lengths > 0, 1, np.nan))
    return correlation
