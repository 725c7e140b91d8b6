"""The request fields that the generalized linear models share."""

from typing import Any, ClassVar

from pydantic import Field, StrictBool, model_validator

from estimation.contract.request import DataRequest, Expression, FormulaText, Weights
from estimation.covariance.likelihood import GlmVcov, Information
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.design.outcomes import check_outcome
from estimation.errors import Problem
from estimation.language.formula import Formula, read_formula
from estimation.language.parse import parse_expression
from estimation.language.tree import Node
from estimation.numerics.glm.families import FAMILIES, Family, Fractional
from estimation.regression.likelihood.request import refuse_ancillary_names


class GlmRequest(DataRequest):
    ancillary_names: ClassVar[tuple[str, ...]] = ()
    """The model's parameters besides the coefficients, whose names no regressor may have."""
    absorbs_slopes: ClassVar[bool] = False

    formula: FormulaText = Field(description="`y ~ regressors`, or `y ~ regressors | fixed effects`.")
    weights: Weights = None
    offset: Expression | None = Field(None, description="Added to the linear predictor, as in `log(exposure)`.")
    vcov: GlmVcov = Information()
    max_iterations: int = Field(1000, ge=1, le=100_000, description="The most Newton steps to take.")

    @property
    def family(self) -> Family:
        return FAMILIES[self.method]

    @property
    def offset_node(self) -> Node | None:
        return None if self.offset is None else parse_expression(self.offset)

    def read_formula(self, frame: Frame) -> Formula:
        return read_formula(self.formula, frame.names, slopes=self.absorbs_slopes)

    def needs(self, frame: Frame) -> Needs:
        formula, offset = self.read_formula(frame), self.offset_node
        if formula.instruments is not None:
            raise Problem("invalid_formula", f'This formula has instruments, which "{self.method}" cannot use.')
        if (formula.effects or formula.slopes) and self.vcov.type == "opg":
            raise Problem(
                "invalid_request", 'The vcov "opg" does not support absorbed fixed effects. Use "iid" or "cluster".'
            )
        check_outcome(self.family, formula.outcome, frame)
        refuse_ancillary_names(formula, self.ancillary_names, frame)
        own = Needs.of(formula, self.weights, text_outcome=self.family.is_binary)
        return own + Needs(numbers=() if offset is None else (offset,)) + self.vcov.needs(self.index)

    def check_capability(self, capability: str) -> None:
        formula = read_formula(self.formula, [], slopes=True)
        if capability == "marginal_effects" and (formula.effects or formula.slopes):
            raise Problem(
                "invalid_request",
                f'The marginal effects of a "{self.method}" depend on its fixed effects, which have no standard '
                "errors when absorbed. Fit them as dummies, with C().",
            )


class BinaryOrFractionalRequest(GlmRequest):
    fractional: StrictBool = Field(False, description="Admits any outcome from 0 to 1. `vcov` then defaults to `hc1`.")

    @model_validator(mode="before")
    @classmethod
    def _robust_by_default(cls, fields: Any) -> Any:
        is_fractional = isinstance(fields, dict) and fields.get("fractional") is True
        return {"vcov": "hc1"} | fields if is_fractional else fields

    @property
    def family(self) -> Family:
        return Fractional(super().family) if self.fractional else super().family

    def check_capability(self, capability: str) -> None:
        super().check_capability(capability)
        if self.fractional and capability in ("roc", "diagnostics"):
            raise Problem("invalid_request", f'"{capability}" needs a binary outcome, and this fit is "fractional".')
        if self.fractional and capability == "parametric_bootstrap":
            raise Problem("invalid_request", 'A "fractional" fit has no distribution to draw from. Use "pairs".')
