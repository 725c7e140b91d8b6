"""`iv`: linear models with endogenous regressors."""

from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from estimation.contract.context import Context
from estimation.contract.fit import IndexFit
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, FormulaText, Weights
from estimation.contract.result import Result, table
from estimation.covariance.estimate import estimate_covariance
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import AnyVcov, Cluster, FewClusters, HcLeverage, Iid, LinearVcov, NeweyWest
from estimation.covariance.sandwich import Sandwich
from estimation.design.frame import Frame
from estimation.design.matrix import Design, is_categorical
from estimation.design.needs import Needs
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem, quoted
from estimation.language.formula import Formula, Terms, read_formula
from estimation.language.tree import spell
from estimation.models.iv.anderson_rubin import AndersonRubin, warn_of_shape
from estimation.models.iv.checks import check_exogenous_terms, check_many_instruments
from estimation.models.iv.equation import Equation, require_instruments
from estimation.models.iv.first_stage import FirstStages
from estimation.models.iv.gmm import second_step, two_step_gmm
from estimation.models.iv.liml import liml
from estimation.models.iv.plots import anderson_rubin_plot, first_stage_plot
from estimation.models.iv.specification import anderson_rubin_test, overidentification, wu_hausman
from estimation.models.iv.two_stage_least_squares import IvEstimate, two_stage_least_squares
from estimation.models.iv.weak_instruments import instrument_strength
from estimation.notices import collecting
from estimation.numerics.arrays import Vector
from estimation.plots.charts import plots_are_wanted
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.checks import check_inference
from estimation.regression.gmm import warn_if_rejected
from estimation.regression.least_squares import fit_statistics
from estimation.regression.linear_fit import LinearFit
from estimation.regression.within import Within


class IvRequest(DataRequest):
    method: Literal["iv"]
    formula: FormulaText = Field(
        description="`y ~ exogenous | fixed effects | endogenous ~ instruments`. The fixed effects are optional."
    )
    estimator: Literal["2sls", "liml", "gmm"] = Field(
        "2sls", description="Two-stage least squares, LIML, or efficient two-step GMM, whose default `vcov` is `hc1`."
    )
    weights: Weights = None
    vcov: LinearVcov = Iid()

    @model_validator(mode="before")
    @classmethod
    def _gmm_defaults_to_hc1(cls, body: Any) -> Any:
        return {"vcov": "hc1"} | body if isinstance(body, dict) and body.get("estimator") == "gmm" else body

    @model_validator(mode="after")
    def _leverage_corrections_need_2sls(self) -> Self:
        if self.estimator != "2sls" and isinstance(self.vcov, HcLeverage | FewClusters):
            raise ValueError(f'the vcov "{self.vcov.type}" is only for "2sls". Use "hc1" or "cluster"')
        return self

    def needs(self, frame: Frame) -> Needs:
        formula = read_formula(self.formula, frame.names)
        endogenous, instruments = _instrumented(formula)
        if not any(is_categorical(node, frame) for term in instruments.terms for node in term):
            require_instruments(len(instruments.terms), len(endogenous.terms), [])
        return Needs.of(formula, self.weights) + self.vcov.needs(self.index)


def _instrumented(formula: Formula) -> tuple[Terms, Terms]:
    """The endogenous terms and their instruments."""
    if formula.endogenous is None or formula.instruments is None or not formula.endogenous.terms:
        raise Problem(
            "invalid_formula", 'The formula must end in "| endogenous ~ instruments", as in "y ~ 1 | price ~ tax".'
        )
    for role, others in (("exogenous", formula.regressors), ("an instrument", formula.instruments)):
        taken = set(map(frozenset, others.terms))
        if twice := [":".join(map(spell, term)) for term in formula.endogenous.terms if frozenset(term) in taken]:
            raise Problem("invalid_formula", f"{quoted(twice[:1])} is endogenous, so it cannot be {role} too.")
    return formula.endogenous, formula.instruments


class IvFit(IndexFit, LinearFit):
    def __init__(self, request: IvRequest, sample: Sample) -> None:
        self.request, self.sample = request, sample
        self.formula = formula = read_formula(request.formula, sample.frame.names)
        self.effects, self.outcome = sample.effects(formula.effects), sample.numbers(formula.outcome)
        absorbed, within = self.effects is not None, Within(sample, sample.weights, self.effects)
        exogenous = Design.of(formula.regressors, sample, absorbed)
        endogenous, excluded = (
            Design.of(part, sample, absorbed, formula.regressors) for part in _instrumented(formula)
        )
        blocks = [(design.names, design.matrix(sample)) for design in (endogenous, exogenous + excluded)]
        y, instrumented, q = within.prepare(([spell(formula.outcome)], self.outcome), *blocks)
        self.equation = Equation.of(within, y, instrumented, q, len(exogenous.regressors))
        self.two_stage = two_stage_least_squares(self.equation)
        self.estimate = self._estimate(self.two_stage)
        self.design = exogenous.keep(self.equation.exogenous) + endogenous
        self.terms, self.estimates = self.design.names, self.estimate.coefficients
        self.parameters = self.equation.parameters

    def _estimate(self, start: IvEstimate) -> IvEstimate:
        estimator, option = self.request.estimator, self.vcov
        if estimator == "liml":
            return liml(start, classical=isinstance(option, Iid))
        if estimator == "2sls" or isinstance(option, Iid):
            return start
        if (step := second_step(start, option)) is None:
            raise Problem(
                "too_few_clusters" if isinstance(option, Cluster) else "invalid_request",
                f'GMM cannot weight its {len(self.equation.q.names)} moments: under the vcov "{option.type}" their '
                "covariance is not positive definite, as with too few clusters or a term that rests on one row. "
                'Use the estimator "2sls".',
            )
        return two_step_gmm(start, step)

    @cached_property
    def vcov(self) -> AnyVcov:
        """Automatic lags are chosen once, from the 2SLS scores, and then hold for every auxiliary regression."""
        option = self.request.vcov
        if not (isinstance(option, NeweyWest) and option.lags == "auto"):
            return option
        with collecting():
            lags = estimate_covariance(self.two_stage.sandwich, option).options["lags"]
        return option.model_copy(update={"lags": lags})

    @cached_property
    def sandwich(self) -> Sandwich:
        return self.estimate.sandwich

    @cached_property
    def covariance(self) -> Covariance:
        return estimate_covariance(self.sandwich, self.vcov)

    @cached_property
    def linear_predictor(self) -> Vector:
        return self.outcome - self.equation.within.unweighted(self.estimate.residuals)

    def effect_values(self) -> list[Vector]:
        return self.equation.within.effect_values(self.equation.y, self.equation.x, self.estimates)

    def refit(self, draw: Draw) -> "IvFit":
        return IvFit(self.request, self.sample.resample(draw))

    def report(self, level: float) -> Result:
        equation, option = self.equation, self.vcov
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample = self.sample.summary()
        result.statistics = fit_statistics(
            equation.within, self.outcome, equation.y, self.estimate.rss, self.parameters, self.design.has_intercept
        )
        if self.request.estimator == "liml":
            result.statistics["kappa"] = self.estimate.kappa
        stages = FirstStages(equation, option)
        strength, is_weak = instrument_strength(stages, self.request.estimator)
        result.statistics |= strength
        result.tests = [*stages.tests(), wu_hausman(equation, option), anderson_rubin_test(equation, option)]
        for test in overidentification(self.two_stage, option):
            result.tests.append(test)
            warn_if_rejected(test)
        check_exogenous_terms(self.request, self.formula)
        if self.request.estimator != "liml" and self.estimate.rss and not is_weak:
            check_many_instruments(self.request, self.two_stage, self.covariance.std_errors)
        check_inference(self.request, self.two_stage.sandwich, self.covariance, self.terms, formula=self.formula)
        result.tables["first_stage"] = stages.table(level)
        title = f"Instrumental-variables regression of {equation.y.names[0]}"
        result.plots["coefficients"] = coefficient_plot(result.estimates, level, title)
        if len(equation.endogenous.names) == 1:
            result.plots["first_stage"] = first_stage_plot(equation)
            self._add_confidence_set(result, level)
        return result

    def _add_confidence_set(self, result: Result, level: float) -> None:
        test = AndersonRubin(self.equation, self.vcov)
        pieces = test.pieces(level) if self.two_stage.rss else None
        warn_of_shape(pieces, self.terms[-1])
        low, high = np.empty((2, 0)) if pieces is None else pieces.T
        result.tables["anderson_rubin"] = table({"low": low, "high": high})
        result.statistics["anderson_rubin_pieces"] = None if pieces is None else len(pieces)
        if pieces is not None and plots_are_wanted():
            result.plots["anderson_rubin"] = anderson_rubin_plot(test, pieces, result.estimates[-1], level)


@method(
    summary="Instrumental variables by 2SLS, LIML or GMM, with first stages and inference that weak instruments allow.",
    example=Example(
        {
            "method": "iv",
            "dataset": "$data",
            "columns": {"rprice": "price / cpi", "rtax": "tax / cpi", "salestax": "(taxs - tax) / cpi"},
            "formula": "log(packs) ~ log(income / population / cpi) | year | log(rprice) ~ salestax + rtax",
            "vcov": {"type": "cluster", "by": ["state"]},
        },
        data="AER/CigarettesSW",
    ),
    capabilities=("wild_cluster_test", "diagnostics"),
)
def iv(request: IvRequest, context: Context) -> IvFit:
    return IvFit(request, context.sample(request))
