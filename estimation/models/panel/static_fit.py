"""The request of `panel`, and what its models share: each is least squares on transformed rows."""

from abc import abstractmethod
from functools import cached_property
from typing import Literal, Self

from pydantic import Field, model_validator

from estimation.contract.fit import RowsFit
from estimation.contract.inference import estimates_result
from estimation.contract.request import DataRequest, FormulaText
from estimation.contract.result import Result
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import AnyVcov, Iid, LinearVcov
from estimation.design.frame import Frame
from estimation.design.matrix import INTERCEPT, Design
from estimation.design.needs import Needs
from estimation.design.sample import Draw, Sample
from estimation.language.tree import spell
from estimation.numerics.arrays import Matrix, Vector
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.checks import check_inference
from estimation.regression.least_squares import Regression, fit_statistics, regress
from estimation.regression.linear_fit import LeastSquaresFit
from estimation.regression.panel_structure import Dimension, Effect, panel_formula, require_index
from estimation.regression.within import Within

_FOR_TRANSFORMED_ROWS = ("iid", "hc0", "hc1", "hc2", "hc3", "cluster")


class PanelRequest(DataRequest):
    method: Literal["panel"]
    formula: FormulaText = Field(description="`y ~ regressors`.")
    model: Literal["within", "pooled", "between", "first_difference", "random"] = Field(
        "within", description="Fixed effects (`within`), no effects, group means, changes, or random effects."
    )
    effects: Literal["entity", "time", "twoways"] = Field(
        "entity", description="Whether entities, periods or both have effects of their own."
    )
    variance_components: Literal["swamy_arora", "pooled_within"] = Field(
        "swamy_arora", description="How `random` estimates the variance of the effects."
    )
    vcov: LinearVcov = Iid()

    @property
    def index_effects(self) -> tuple[str, ...]:
        if self.model != "within":
            return ()
        return ("entity", "time") if self.effects == "twoways" else (self.effects,)

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if self.model != "random":
            self.refuse("variance_components", because='is only for the model "random"')
        if self.model == "first_difference" and self.effects != "entity":
            raise ValueError('"first_difference" removes only "entity" effects; for periods, add C(time) as a term')
        if self.model not in ("pooled", "within") and self.vcov.type not in _FOR_TRANSFORMED_ROWS:
            raise ValueError(f'the model "{self.model}" takes the vcov "iid", "hc0" to "hc3" or "cluster"')
        if self.effects == "twoways":
            if self.model == "between":
                raise ValueError('"between" averages one way: set "effects" to "entity" or "time"')
            if self.variance_components == "pooled_within":
                raise ValueError('"pooled_within" gives one variance, and "twoways" needs two: use "swamy_arora"')
            if self.model == "random" and self.vcov.type != "iid":
                raise ValueError('two-way random effects take only the vcov "iid"')
        return self

    def needs(self, frame: Frame) -> Needs:
        require_index(self.index, '"panel"', time=False)
        require_index(self.index, f'"effects": "{self.effects}"', time=self.effects != "entity")
        require_index(self.index, f'"model": "{self.model}"', time=self.model == "first_difference")
        rows = Needs.of(panel_formula(self.formula, frame)) + Needs(labels=self.index.columns)
        return rows + self.vcov.needs(self.index)


class PanelFit(RowsFit, LeastSquaresFit):
    """`sample` and `outcome` are the rows before any is averaged or differenced, so all models share them."""

    is_panel = True
    title: str
    absorbs_constant = False

    def __init__(self, request: PanelRequest, sample: Sample) -> None:
        self.request, self.sample = request, sample
        self.formula = panel_formula(request.formula, sample.frame)
        self.outcome = sample.numbers(self.formula.outcome)
        self.design = Design.of(self.formula.regressors, sample, absorbed=self.absorbs_constant)
        effects: list[Effect] = ["entity", "time"] if request.effects == "twoways" else [request.effects]
        self.dimensions = [Dimension(sample, effect) for effect in effects]
        self.regression = self.estimate().require_estimable()
        self.terms, self.estimates = self.regression.x.names, self.regression.coefficients

    @abstractmethod
    def estimate(self) -> Regression:
        """Least squares on the model's own rows."""

    def regress(self, within: Within, y: Vector, x: Matrix) -> Regression:
        """`x` holds a column for each of the design's, and is overwritten if `within` has effects or weights."""
        return regress(within, *within.prepare(([spell(self.formula.outcome)], y), (self.design.names, x)))

    @property
    def vcov(self) -> AnyVcov:
        return self.request.vcov

    @cached_property
    def covariance(self) -> Covariance:
        return self.regression.covariance(self.request.vcov)

    def refit(self, draw: Draw) -> Self:
        return type(self)(self.request, self.sample.resample(draw))

    def report(self, level: float) -> Result:
        regression, result = self.regression, estimates_result(self.terms, self.estimates, self.covariance, level)
        outcome = self.outcome if regression.within.effects else regression.y.values[:, 0]
        statistics = fit_statistics(
            regression.within, outcome, regression.y, regression.rss, regression.parameters, INTERCEPT in self.terms
        )
        result.sample = self.sample.summary()
        result.statistics = {name: value for name, value in statistics.items() if name not in ("sigma", "r2_adjusted")}
        result.statistics["entities"] = Dimension(self.sample, "entity").groups.count
        if self.request.index.time is not None:
            result.statistics["periods"] = Dimension(self.sample, "time").groups.count
        result.plots["coefficients"] = coefficient_plot(
            result.estimates, level, f"{self.title} {regression.y.names[0]}"
        )
        check_inference(
            self.request,
            self.sandwich,
            self.covariance,
            self.terms,
            formula=self.formula,
            removes_entity_effects=self.request.model in ("within", "first_difference")
            and self.request.effects != "time",
        )
        return result
