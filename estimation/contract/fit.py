"""What a fitted model offers, so that whatever comes after a fit is written once for all models."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal

import numpy as np

from estimation.contract.equation import Equation, LevelEffects
from estimation.contract.model import StoredModel, covariance_model
from estimation.contract.new_rows import NewRows
from estimation.contract.result import Result
from estimation.covariance.matrix import Covariance
from estimation.design.labels import label_texts
from estimation.design.matrix import Design
from estimation.design.sample import Draw, Sample
from estimation.language.formula import Formula
from estimation.language.tree import Call, Node, spell, unbracketed
from estimation.numerics.arrays import Vector
from estimation.numerics.fixed_effects.identification import unidentified_shifts
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.fixed_effects.varying_slopes import VaryingSlopes
from estimation.numerics.glm.links import IDENTITY, Link


class Fit(ABC):
    """Terms estimated from a sample. Leave what only `covariance` or `report` needs to them: a bootstrap skips both."""

    capabilities: ClassVar[tuple[str, ...]] = ("hypothesis", "delta", "compare", "bootstrap", "shrink", "adjust")
    """The methods that take this kind of fit. `@method` can add more for one model."""
    sample: Sample
    terms: list[str]
    estimates: Vector

    @property
    @abstractmethod
    def covariance(self) -> Covariance:
        """Under the request's `vcov`."""

    @abstractmethod
    def report(self, level: float) -> Result: ...

    def to_model(self, result: Result) -> StoredModel:
        """What is stored beside `result`, the fit's report, so that later jobs need neither the rows nor a refit."""
        estimates = StoredModel({"terms": self.terms}, {"estimates": self.estimates})
        return estimates | covariance_model(self.covariance) if "vcov" in result.tables else estimates


class PredictingFit(Fit):
    """A model whose predictions are functions of one or more linear predictors."""

    capabilities: ClassVar[tuple[str, ...]] = (*Fit.capabilities, "predict")
    has_random_effects: ClassVar[bool] = False

    @abstractmethod
    def equations(self) -> dict[str, Equation]:
        """By name. A model with just one calls it ""."""

    @classmethod
    def responses(cls, rows: NewRows) -> dict[str, Vector]:
        """The predictions, from the stored model alone. "" is the column `prediction`, and NAME `prediction[NAME]`."""
        return cls.links(rows)

    @classmethod
    def links(cls, rows: NewRows) -> dict[str, Vector]:
        """Likewise for `"type": "link"`."""
        return {name: rows.linear_predictor(name) for name in rows.equations}

    def to_model(self, result: Result) -> StoredModel:
        """A subclass may add `other_inputs` to the fields: expressions that `responses` reads from the rows."""
        equations = self.equations()
        fields = {"equations": list(equations), "scales": self.sample.scales, "dropped": result.dropped_terms}
        model = super().to_model(result) | StoredModel(fields)
        for name, equation in equations.items():
            model |= equation.to_model(name, self.sample)
        return model


class RowsFit(Fit):
    """A model of a cross-section or a panel, which can be fitted again to rows drawn from its sample."""

    is_panel: bool = False
    """Whether only whole entities, or clusters of them, may be drawn."""

    @abstractmethod
    def refit(self, draw: Draw) -> Fit:
        """The same model, with its own options, on `self.sample.resample(draw)`."""


class SeriesFit(Fit):
    """A model of a time series, which can be fitted again to a series that it generates."""

    @abstractmethod
    def regenerate(self, scheme: Literal["residual", "parametric"], random: np.random.Generator) -> Fit:
        """Rebuild a series of the same length from drawn residuals or Gaussian shocks, and fit that."""


class IndexFit(PredictingFit, RowsFit):
    """A model whose mean is link(η), with η = Xb + fixed effects + offset."""

    formula: Formula
    design: Design
    """The columns kept: one for each term, in order."""
    outcome: Vector
    """y in the sample; 0 and 1 for a binary model."""
    parameters: int
    """K: the free coefficients and the absorbed parameters."""
    effects: FixedEffects | None = None
    offset: Node | None = None
    link: Link = IDENTITY

    @property
    @abstractmethod
    def linear_predictor(self) -> Vector:
        """η in the sample, with the fixed effects and the offset."""

    @property
    def regression_coefficients(self) -> Vector:
        """b: the estimates less any ancillary parameters, which come last."""
        return self.estimates[: len(self.design.regressors)]

    def fixed_effects(self) -> list[LevelEffects]:
        """One solution for the absorbed effects. A model that has it at hand overrides `effect_values`."""
        return [] if self.effects is None else level_effects(self.formula, self.effects, self.effect_values())

    def effect_values(self) -> list[Vector]:
        assert self.effects is not None
        absorbed = self.linear_predictor - self.design.matrix(self.sample) @ self.regression_coefficients
        if self.offset is not None:
            absorbed -= self.sample.numbers(self.offset)
        return self.effects.weighted(None).coefficients(absorbed)

    def equations(self) -> dict[str, Equation]:
        return {"": Equation(self.design, self.regression_coefficients, self.offset, self.fixed_effects())}

    def error_sd(self, result: Result) -> float:
        """σ, where all rows' errors have that one standard deviation, so that prediction intervals exist."""
        return np.nan

    def to_model(self, result: Result) -> StoredModel:
        node, dropped, smearing = self.formula.outcome, result.dropped_terms, np.nan
        if dropped and self.formula.instruments is not None:  # a dropped instrument plays no part in a prediction
            exogenous = Design.of(self.formula.regressors, self.sample, self.effects is not None).names
            dropped = [term for term in exogenous if term not in self.terms]
        if is_logarithm(node) and self.link is IDENTITY:
            smearing = float(np.mean(np.exp(self.outcome - self.linear_predictor)))
        return super().to_model(result) | index_model(
            node, self.sample, self.link, dropped, self.error_sd(result), smearing
        )


def level_effects(formula: Formula, effects: FixedEffects, values: list[Vector]) -> list[LevelEffects]:
    """`values` has a vector for each set of the formula's fixed effects, and then for each of its varying slopes."""
    parts = [*((term, None) for term in formula.effects), *((each.group, each.variable) for each in formula.slopes)]
    sets = effects.parameter_sets if isinstance(effects, VaryingSlopes) else effects.sets
    return [
        LevelEffects(term, groups, own, slope, shifts)
        for (term, slope), groups, own, shifts in zip(parts, sets, values, unidentified_shifts(effects), strict=True)
    ]


def index_model(
    outcome: Node, sample: Sample, link: Link, dropped: list[str], error_sd: Any, smearing: Any
) -> StoredModel:
    """What an index model stores beyond its estimates and its equation."""
    is_numeric = sample.frame.evaluate(outcome).is_numeric
    levels = None if is_numeric else label_texts(sample.levels(outcome)[1]).to_pylist()
    fields = {"link": link.name, "outcome": spell(outcome), "outcome_levels": levels, "dropped": dropped}
    return StoredModel(fields, {"error_sd": error_sd, "smearing": smearing})


def is_logarithm(outcome: Node) -> bool:
    """Whether an outcome is written `log(y)`."""
    node = unbracketed(outcome)
    return isinstance(node, Call) and node.function == "log" and len(node.arguments) == 1


class GenerativeFit(IndexFit):
    """An index model that says how its outcome is distributed."""

    capabilities: ClassVar[tuple[str, ...]] = (*IndexFit.capabilities, "marginal_effects", "diagnostics")

    @abstractmethod
    def draw_outcome(self, random: np.random.Generator) -> Vector: ...

    @abstractmethod
    def with_outcome(self, outcome: Vector) -> Fit:
        """The same model fitted to another outcome in the same rows."""

    def error_sd(self, result: Result) -> float:
        return result.statistics["sigma"] if self.link is IDENTITY and self.sample.weights is None else np.nan
