"""What `logit`, `probit`, `cloglog` and `poisson` are asked."""

from pydantic import Field

from estimation.contract.request import DataRequest, Expression, FormulaText, Weights
from estimation.covariance.likelihood import GlmVcov, Information
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.design.outcomes import check_outcome
from estimation.errors import Problem
from estimation.language.formula import read_formula
from estimation.language.parse import parse_expression
from estimation.language.tree import Node
from estimation.numerics.glm.families import FAMILIES, Family


class GlmRequest(DataRequest):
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

    def needs(self, frame: Frame) -> Needs:
        formula, offset = read_formula(self.formula, frame.names), self.offset_node
        if formula.instruments is not None:
            raise Problem("invalid_formula", f'This formula has instruments, which "{self.method}" cannot use.')
        if formula.effects and self.vcov.type == "opg":
            raise Problem(
                "invalid_request", 'The vcov "opg" does not serve absorbed fixed effects. Use "iid" or "cluster".'
            )
        check_outcome(self.family, formula.outcome, frame)
        own = Needs.of(formula, self.weights, text_outcome=self.family.is_binary)
        return own + Needs(numbers=() if offset is None else (offset,)) + self.vcov.needs(self.index)
