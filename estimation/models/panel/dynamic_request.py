"""The request of `dynamic_panel`: which rows give equations, and which variables give instruments."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from estimation.contract.request import DataRequest, Expression, FormulaText, Options, Preview
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.errors import Problem, quoted
from estimation.language.formula import Formula
from estimation.language.parse import parse_expression
from estimation.language.tree import Call, Constant, Node, spell
from estimation.models.panel.dynamic_instruments import lag_order
from estimation.regression.panel_structure import panel_formula, require_index

_MAX_LAG = 2**31 - 1


class GmmVariable(Options):
    """A variable whose earlier values are instruments."""

    variable: Expression = Field(description="An expression, written as in the formula.")
    lags: list[Annotated[int, Field(ge=0)]] = Field(
        min_length=2, max_length=2, description="`[first, last]`: the lags to use. `last` may exceed the data."
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.lags[0] > self.lags[1]:
            raise ValueError('"lags" reads [first, last], so the first cannot be the larger')
        return self


@dataclass(frozen=True)
class GmmLags:
    variable: Node
    first: int
    last: int


class DynamicPanelRequest(DataRequest):
    method: Literal["dynamic_panel"]
    formula: FormulaText = Field(description="The model in levels, such as `y ~ lag(y, 1:2) + x`.")
    estimator: Literal["arellano_bond", "blundell_bond", "anderson_hsiao"] = Field(
        "arellano_bond", description="Difference GMM, system GMM, or 2SLS on differences."
    )
    gmm: list[GmmVariable] | None = Field(
        None,
        max_length=100,
        description="The variables instrumented by their own lags. By default the outcome, from lag 2.",
    )
    collapse: bool | None = Field(
        None, description="One instrument for each lag, not each lag and period. By default only for `anderson_hsiao`."
    )
    steps: Literal[1, 2] = Field(1, description="2 weights by the first step's residuals, with Windmeijer's errors.")
    time_effects: bool = Field(True, description="Adds a dummy for each period.")

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if self.steps == 2 and self.estimator == "anderson_hsiao":
            raise ValueError('"anderson_hsiao" has one step; for two, use "arellano_bond"')
        return self

    @property
    def index_effects(self) -> tuple[str, ...]:
        return ("entity", "time") if self.time_effects else ("entity",)

    @property
    def with_levels(self) -> bool:
        return self.estimator == "blundell_bond"

    @property
    def collapsed(self) -> bool:
        return self.estimator == "anderson_hsiao" if self.collapse is None else self.collapse

    def lags(self, formula: Formula) -> list[GmmLags]:
        """`gmm`, with its default filled in."""
        if self.gmm is not None:
            return [
                GmmLags(parse_expression(each.variable), *(min(k, _MAX_LAG) for k in each.lags)) for each in self.gmm
            ]
        last = _outcome_depth(formula) + 1 if self.estimator == "anderson_hsiao" else _MAX_LAG
        return [GmmLags(formula.outcome, 2, last)] if last >= 2 else []

    def needs(self, frame: Frame) -> Needs:
        """Without level equations, a row needs the values of the period before too."""
        require_index(self.index, '"dynamic_panel"', time=True)
        formula = panel_formula(self.formula, frame)
        variables = () if self.with_levels else (formula.outcome, *formula.regressors.variables)
        lagged = tuple(Call("lag", (node, Constant(1, "1"))) for node in variables)
        return Needs.of(formula) + Needs(labels=self.index.columns + lagged)

    def check(self, preview: Preview) -> None:
        frame = preview.frame(self)
        needs, formula = self.needs(frame), panel_formula(self.formula, frame)
        instrumented = tuple(lags.variable for lags in self.lags(formula))
        (needs + Needs(numbers=instrumented)).check(frame)
        if _outcome_depth(formula) and all(lag_order(node, formula.outcome) != 0 for node in instrumented):
            raise Problem(
                "invalid_request",
                f"The formula has a lag of {quoted([spell(formula.outcome)])}, which is never exogenous. Add the "
                'outcome itself to "gmm", with "lags": [2, 99].',
            )
        if self.with_levels and self.time_effects and not formula.regressors.intercept:
            raise Problem(
                "invalid_request",
                '"blundell_bond" needs the constant beside time effects: drop "- 1", or set "time_effects" to false.',
            )


def _outcome_depth(formula: Formula) -> int:
    """The deepest lag of the outcome among the terms."""
    return max([0, *(lag_order(node, formula.outcome) or 0 for node in formula.regressors.variables)])
