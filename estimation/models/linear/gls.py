"""`gls`: generalized least squares (Aitken, 1935), for errors with a covariance σ²Ω.

    b = (X′Ω⁻¹X)⁻¹ X′Ω⁻¹y

Each model of Ω transforms the rows so that their errors are independent with equal variance, and then runs OLS.
R: `MASS::lm.gls`. Stata: `prais` and `hetregress, twostep`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.fit import IndexFit
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, DatasetId, FormulaText, Preview
from estimation.contract.result import Result, table
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import ByName, Cluster, Hc, HcLeverage, Iid
from estimation.design.frame import Frame
from estimation.design.matrix import Design
from estimation.design.needs import Needs
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem, quoted
from estimation.language.formula import Formula, Terms, read_formula, read_terms
from estimation.language.tree import names_in, spell
from estimation.models.linear.given_covariance import read_entries, whitened
from estimation.models.linear.prais_winsten import LaggedRows
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.checks import check_inference
from estimation.regression.least_squares import Regression, fit_statistics, regress
from estimation.regression.overall_f import overall_f
from estimation.regression.within import Within

_ZERO_RESIDUAL = 1e-10
"""A residual below this share of the root mean square is rounding error, whose logarithm would be arbitrary."""


class GlsRequest(DataRequest):
    method: Literal["gls"]
    formula: FormulaText = Field(description="`y ~ regressors`, without fixed effects.")
    errors: Literal["ar1", "heteroskedastic", "given"] = Field(description="The model of the errors.")
    covariance: DatasetId | None = Field(
        None, description="For `given`: a dataset of `row`, `column` and `value`, the errors' covariance up to scale."
    )
    estimator: Literal["prais_winsten", "cochrane_orcutt"] = Field(
        "prais_winsten", description="For `ar1`: whether the first row of each run is rescaled or left out."
    )
    iterate: bool = Field(True, description="For `ar1`: false stops at the ρ of the OLS residuals.")
    rho: float | None = Field(None, gt=-1, lt=1, description="For `ar1`: a known ρ, in place of an estimate.")
    variance: FormulaText | None = Field(
        None, description="For `heteroskedastic`: the terms that explain log e². By default the regressors."
    )
    vcov: Annotated[Iid | Hc | HcLeverage | Cluster, ByName] = Field(
        Iid(), description="The covariance of the transformed rows: a type's name, or an object with options."
    )

    @model_validator(mode="after")
    def _fields_suit_the_errors(self) -> Self:
        if self.errors != "heteroskedastic":
            self.refuse("variance", because='is only for the errors "heteroskedastic"')
        if self.errors != "given":
            self.refuse("covariance", because='is only for the errors "given"')
        elif self.covariance is None:
            raise ValueError('the errors "given" need "covariance", the id of a dataset that holds their matrix')
        if self.errors != "ar1":
            self.refuse("estimator", "iterate", "rho", because='is only for the errors "ar1"')
        if self.rho is not None and self.iterate:
            self.refuse("iterate", because='cannot be true where "rho" is known')
        return self

    def needs(self, frame: Frame) -> Needs:
        formula = read_formula(self.formula, frame.names)
        if formula.instruments is not None:
            raise Problem("invalid_formula", 'This formula has instruments, which "gls" cannot use. Ask for "iv".')
        if formula.effects:
            raise Problem("invalid_request", '"gls" absorbs no fixed effects. Write them as regressors, with C().')
        own = Needs(labels=self.index.columns if self.errors == "ar1" else ())
        if self.errors == "heteroskedastic":
            own = Needs(terms=(self.variance_terms(formula, frame),))
        return Needs.of(formula) + own + self.vcov.needs(self.index)

    def check(self, preview: Preview) -> None:
        super().check(preview)
        if self.covariance is not None:
            read_entries(preview.table(self.covariance))

    def variance_terms(self, formula: Formula, frame: Frame) -> Terms:
        """The terms of the regression for log e², which always has a constant."""
        if self.variance is None:
            return replace(formula.regressors, intercept=True)
        terms = read_terms(self.variance, [name for name in frame.names if name not in names_in(formula.outcome)])
        if not terms.intercept:
            raise Problem("invalid_request", 'The regression on "variance" needs its constant: do not remove it.')
        return terms


class GlsFit(IndexFit):
    """`regression` is OLS on the transformed rows."""

    def __init__(self, request: GlsRequest, sample: Sample, design: Design, regression: Regression) -> None:
        self.request, self.sample, self.regression = request, sample, regression.require_estimable()
        self.formula = read_formula(request.formula, sample.frame.names)
        self.outcome, self.design = sample.numbers(self.formula.outcome), design.keep(regression.solution.kept)
        self.terms, self.estimates, self.parameters = regression.x.names, regression.coefficients, regression.parameters

    def describe_errors(self, result: Result) -> None:
        """Add what was estimated of the errors' model."""

    @cached_property
    def covariance(self) -> Covariance:
        return self.regression.covariance(self.request.vcov)

    @cached_property
    def linear_predictor(self) -> Vector:
        return self.design.matrix(self.sample) @ self.estimates

    def report(self, level: float) -> Result:
        regression = self.regression
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample = self.sample.summary()
        usual = fit_statistics(regression.within, self.outcome, regression.y, regression.rss, self.parameters, False)
        result.statistics = {name: usual[name] for name in ("nobs", "df_residual", "sigma")}
        result.tests = overall_f(self.terms, self.estimates, self.covariance)
        title = f"GLS regression of {regression.y.names[0]}"
        result.plots["coefficients"] = coefficient_plot(result.estimates, level, title)
        self.describe_errors(result)
        check_inference(self.request, regression.sandwich, self.covariance, self.terms, formula=self.formula)
        return result


class AutoregressiveFit(GlsFit):
    """Feasible GLS for AR(1) errors, by Prais-Winsten or Cochrane-Orcutt."""

    def __init__(
        self, request: GlsRequest, sample: Sample, design: Design, lagged: LaggedRows, progress: Callable[[int], None]
    ) -> None:
        lagged.require_pairs()
        self._design, self._lagged = design, lagged
        known = request.rho is not None
        self.rho, self.iterations = (request.rho or 0.0, 0) if known else lagged.estimate_rho(request.iterate, progress)
        z = lagged.transformed(0.0 if np.isnan(self.rho) else self.rho)
        outcome = spell(read_formula(request.formula, sample.frame.names).outcome)
        super().__init__(request, sample, design, _regress(Within(sample), outcome, z[:, -1], design, z[:, :-1]))

    def refit(self, draw: Draw) -> "AutoregressiveFit":
        sample, lagged = self.sample.resample(draw), self._lagged.take(draw.positions)
        return AutoregressiveFit(self.request, sample, self._design, lagged, lambda step: None)

    def describe_errors(self, result: Result) -> None:
        result.statistics |= {"rho": self.rho, "iterations": self.iterations}


class HeteroskedasticFit(GlsFit):
    """Feasible GLS for multiplicative heteroskedasticity, σᵢ² = exp(zᵢ′γ) (Harvey, 1976).

    γ comes from the regression of the log squared OLS residuals on z. Stata: `hetregress, twostep`.
    """

    def __init__(self, request: GlsRequest, sample: Sample) -> None:
        formula, plain = read_formula(request.formula, sample.frame.names), Within(sample)
        design, variance_terms = (
            Design.of(each, sample) for each in (formula.regressors, request.variance_terms(formula, sample.frame))
        )
        name, y, x = spell(formula.outcome), sample.numbers(formula.outcome), design.matrix(sample)
        logs = _log_squares(_regress(plain, name, y, design, x).require_estimable().residuals, sample)
        self.variance = _regress(plain, "log e²", logs, variance_terms, variance_terms.matrix(sample))
        weighted = Within(sample, np.exp(self.variance.residuals - logs))
        super().__init__(request, sample, design, _regress(weighted, name, y, design, x))

    def refit(self, draw: Draw) -> "HeteroskedasticFit":
        return HeteroskedasticFit(self.request, self.sample.resample(draw))

    def describe_errors(self, result: Result) -> None:
        result.tables["variance"] = table({"term": self.variance.x.names, "estimate": self.variance.coefficients})
        if dropped := [term for term in self.variance.dropped if term not in self.regression.dropped]:
            warn("collinear_dropped", f"Dropped as collinear from the variance's regression: {quoted(dropped, 100)}.")


class GivenCovarianceFit(GlsFit):
    """GLS with a known Ω. `rows` holds [X y] after whitening. They are independent, so a bootstrap draws them."""

    def __init__(self, request: GlsRequest, sample: Sample, design: Design, rows: Matrix) -> None:
        self._design, self._rows = design, rows
        outcome = spell(read_formula(request.formula, sample.frame.names).outcome)
        super().__init__(request, sample, design, _regress(Within(sample), outcome, rows[:, -1], design, rows[:, :-1]))

    def refit(self, draw: Draw) -> "GivenCovarianceFit":
        return GivenCovarianceFit(self.request, self.sample.resample(draw), self._design, self._rows[draw.positions])


def _regress(within: Within, outcome: str, y: Vector, design: Design, x: Matrix) -> Regression:
    return regress(within, *within.prepare(([outcome], y), (design.names, x)))


def _log_squares(errors: Vector, sample: Sample) -> Vector:
    if (exact := np.flatnonzero(np.abs(errors) <= _ZERO_RESIDUAL * np.sqrt(np.mean(errors**2)))).size:
        raise Problem(
            "invalid_values",
            f"OLS fits row {sample.rows[exact[0]] + 1} exactly, as a dummy for one row does, so its squared residual "
            'has no logarithm. Leave the row out with "where", or use "ols" with the vcov "hc1".',
        )
    return 2 * np.log(np.abs(errors))


@method(
    summary="GLS for AR(1) errors (Prais-Winsten, Cochrane-Orcutt), heteroskedastic ones, or a given covariance.",
    example=Example(
        {
            "method": "gls",
            "dataset": "$data",
            "formula": "log(chnimp) ~ log(chempi) + log(gas) + log(rtwex) + befile6 + affile6 + afdec6",
            "errors": "ar1",
            "index": {"time": "t"},
        },
        data="wooldridge/barium",
    ),
)
def gls(request: GlsRequest, context: Context) -> GlsFit:
    sample = context.sample(request)
    if request.errors == "heteroskedastic":
        return HeteroskedasticFit(request, sample)
    formula = read_formula(request.formula, sample.frame.names)
    design = Design.of(formula.regressors, sample)
    y, x = Within(sample).prepare(
        ([spell(formula.outcome)], sample.numbers(formula.outcome)), (design.names, design.matrix(sample))
    )
    if request.covariance is not None:
        rows = whitened(side_by_side(x.values, y.values), context.host.table(request.covariance), sample)
        return GivenCovarianceFit(request, sample, design, rows)
    lagged = LaggedRows.of(side_by_side(x.values, y.values), sample.timeline, request.estimator == "prais_winsten")
    used = replace(sample.without(lagged.left_out, "first_period"), scales=sample.scales)
    return AutoregressiveFit(request, used, design, lagged, lambda step: context.progress(step, None, "iterations"))
