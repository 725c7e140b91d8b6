"""`compare`: fits side by side, and tests of one against another."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.fit import Fit
from estimation.contract.inherited_warnings import repeat_warnings
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, FitRequest, JobId, Preview, Request
from estimation.contract.result import Json, Result, table
from estimation.errors import Problem, quoted
from estimation.models.linear.ols import OlsFit
from estimation.models.timeseries.model import ForecastingFit
from estimation.notices import warn
from estimation.postestimation.compare.f_test import nested_f_test
from estimation.postestimation.compare.hausman import hausman_test
from estimation.postestimation.compare.likelihood_ratio import likelihood_ratio_test
from estimation.postestimation.compare.same_sample import UsedRows, difference
from estimation.postestimation.estimates import stored_estimates

_CLASSICAL = (None, "iid", "expected", "opg")
_STATISTICS = ("nobs", "r2", "r2_adjusted", "log_likelihood", "aic", "bic")


class CompareRequest(Request):
    method: Literal["compare"]
    fits: list[JobId] = Field(min_length=2, max_length=100, description="The ids of two or more succeeded jobs.")
    labels: list[Annotated[str, Field(min_length=1, max_length=200)]] | None = Field(
        None, description="A name for each fit; by default their numbers, from 1."
    )
    test: Literal["f", "likelihood_ratio", "hausman"] | None = Field(
        None, description="Tests two fits: nested ones in either order, or for `hausman` the consistent one first."
    )

    @model_validator(mode="after")
    def _fits_agree(self) -> Self:
        if self.labels is not None and not len(self.labels) == len(set(self.labels)) == len(self.fits):
            raise ValueError(f'"labels" takes {len(self.fits)} different names, one for each fit')
        if self.test is not None and len(self.fits) != 2:
            raise ValueError(f'a "test" takes exactly two fits, and here are {len(self.fits)}')
        return self

    def check(self, preview: Preview) -> None:
        methods = [preview.request(job).method for job in self.fits]
        for job in self.fits:
            while isinstance(request := preview.supporting(job, "compare"), FitRequest):
                job = request.fit
            preview.table(preview.fit(job, "compare").dataset)
        if self.test == "f" and not all(preview.methods.kind_of(preview.request(job)) is OlsFit for job in self.fits):
            raise Problem(
                "not_comparable",
                f'The test "f" takes two fits of "ols" with one outcome, and these are of {quoted(methods)}.',
            )
        if self.test == "likelihood_ratio" and len(set(methods)) > 1:
            raise Problem(
                "not_comparable", f"A likelihood ratio takes fits of one method, and these are of {quoted(methods)}."
            )


@dataclass(frozen=True, eq=False)
class _ComparedJob:
    label: str
    job: str
    context: Context

    @cached_property
    def method(self) -> str:
        return self.context.request(self.job).method

    @cached_property
    def result(self) -> Result:
        return self.context.result(self.job)

    @cached_property
    def origin(self) -> tuple[str, DataRequest]:
        """The job that read the dataset: this one, or the fit behind a later job such as a bootstrap."""
        job = self.job
        while isinstance(request := self.context.request(job), FitRequest):
            job = request.fit
        assert isinstance(request, DataRequest)
        return job, request

    @cached_property
    def fit(self) -> Fit:
        return self.context.fit(self.origin[0], Fit)

    def used_rows(self, keep_fit: bool) -> UsedRows:
        """The rows that the fit explains, without those of a series that only start its lags or differences.

        The rebuilt fit is kept only for a test, since a long list of fits could exhaust the memory.
        """
        job, request = self.origin
        fit = self.fit if keep_fit else self.context.fit(job, Fit)
        if not isinstance(fit, ForecastingFit):
            return UsedRows(request, fit.sample)
        starting = fit.series.rows[: fit.sample.n - self.context.result(job).statistics["nobs"]]
        return UsedRows(request, fit.sample.without(np.isin(fit.sample.rows, starting), "starting_value"))


def _check_samples(models: list[_ComparedJob], test: str | None) -> None:
    first = models[0].used_rows(keep_fit=test is not None)
    for model in models[1:]:
        if how := difference(first, model.used_rows(keep_fit=test is not None), but_for_singletons=test == "hausman"):
            fits = f"The fits {quoted([models[0].label, model.label])} {how}"
            if test is not None:
                raise Problem(
                    "not_comparable", f'{fits}. A test needs one outcome and one sample: "where" can align the rows.'
                )
            warn("different_samples", f"{fits}, so they differ in more than the model.")
            return


def _test(name: str, models: list[_ComparedJob], context: Context) -> Json:
    for model in models:
        if (kind := (model.result.vcov or {}).get("type")) not in _CLASSICAL:
            warn(
                "assumes_iid",
                f'This test assumes independent errors of equal variance, though the fit "{model.label}" has the vcov '
                f'"{kind}". "hypothesis" tests terms under a fit\'s own vcov.',
            )
    if name == "hausman":
        return hausman_test(*(stored_estimates(context, model.job, "hausman") for model in models))
    if name == "f":
        first, second = (model.fit for model in models)
        assert isinstance(first, OlsFit) and isinstance(second, OlsFit)
        return nested_f_test(first, second)
    statistics = [model.result.statistics for model in models]
    for model, own in zip(models, statistics, strict=True):
        if own.get("log_likelihood") is None:
            raise Problem("not_comparable", f'The fit "{model.label}" has no log_likelihood to take a ratio of.')
    requests = [context.request(model.job) for model in models]
    return likelihood_ratio_test([model.fit for model in models], requests, statistics)


def _side_by_side(models: list[_ComparedJob]) -> Json:
    terms = list(dict.fromkeys(row["term"] for model in models for row in model.result.estimates))
    columns: Json = {"term": pa.array(terms, "string")}
    for model in models:
        rows = {row["term"]: row for row in model.result.estimates}
        for field in ("estimate", "std_error", "p_value"):
            columns[f"{field}[{model.label}]"] = pa.array([rows.get(term, {}).get(field) for term in terms], "float64")
    return columns


@method(
    summary="Fits side by side, with the F, likelihood-ratio or Hausman test of one against another.",
    example=Example(
        {"method": "compare", "fits": ["$1", "$2"], "labels": ["short", "long"], "test": "f"},
        data="AER/CPS1985",
        fits=(
            {"method": "ols", "dataset": "$data", "formula": "log(wage) ~ education"},
            {"method": "ols", "dataset": "$data", "formula": "log(wage) ~ education + experience + gender"},
        ),
    ),
)
def compare(request: CompareRequest, context: Context) -> Result:
    labels = request.labels or [str(number + 1) for number in range(len(request.fits))]
    models = [_ComparedJob(label, job, context) for label, job in zip(labels, request.fits, strict=True)]
    for model in models:
        if not (model.result.estimates or context.methods.gives(model.method, Fit)):
            raise Problem(
                "invalid_request", f'"compare" sets estimates side by side, and this job of "{model.method}" has none.'
            )
    _check_samples(models, request.test)
    for model in models:
        repeat_warnings(model.result, label=model.label)
    summary: Json = {"label": labels, "method": [model.method for model in models]}
    for name in _STATISTICS:
        values = [model.result.statistics.get(name) for model in models]
        summary[name] = pa.array(values, "int64" if name == "nobs" else "float64")
    return Result(
        tests=[] if request.test is None else [_test(request.test, models, context)],
        tables={"comparison": table(_side_by_side(models)), "models": table(summary)},
    )
