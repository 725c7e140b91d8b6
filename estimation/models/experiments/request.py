"""The request of `experiment`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from estimation.contract.request import ColumnName, DataRequest, Expression, Options, Preview
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.language.parse import parse_expression
from estimation.language.tree import Name, Node
from estimation.models.experiments.levels import LevelWeights

_Share = Annotated[float, Field(ge=0, le=1)]


class PrePeriodRatio(Options):
    numerator: Expression = Field(description="The unit's numerator before the experiment.")
    denominator: Expression = Field(description="The unit's denominator before the experiment.")


class Metric(Options):
    value: Expression | None = Field(None, description="An expression, averaged over units.")
    numerator: Expression | None = Field(None, description="In place of `value`: the numerator of a ratio of sums.")
    denominator: Expression | None = Field(None, description="The denominator of that ratio.")
    aggregate: Literal["sum", "max"] = Field("sum", description="How the rows of one unit are combined.")
    cuped: Expression | PrePeriodRatio | None = Field(
        None, description="A value from before the experiment, which reduces the variance."
    )
    winsorize: _Share | Annotated[list[_Share], Field(min_length=2, max_length=2)] | None = Field(
        None, description="An upper quantile, or `[lower, upper]`, at which the units' values are clipped."
    )
    quantile: float | None = Field(None, gt=0, lt=1, description="Compares this quantile of `value`, not its mean.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [each is not None for each in (self.value, self.numerator, self.denominator)]
        if given not in ([True, False, False], [False, True, True]):
            raise ValueError('give "value", or else "numerator" and "denominator"')
        if self.quantile is not None:
            self.refuse("cuped", "numerator", because='cannot go with "quantile"')
        if self.clipped_at is not None and not self.clipped_at[0] < self.clipped_at[1]:
            raise ValueError('the upper quantile of "winsorize" must be above the lower one, which is 0 by default')
        return self

    @property
    def clipped_at(self) -> list[float] | None:
        return [0, self.winsorize] if isinstance(self.winsorize, float | int) else self.winsorize

    @property
    def outcomes(self) -> list[Node]:
        """The value, or the numerator and the denominator."""
        return [parse_expression(text) for text in (self.value, self.numerator, self.denominator) if text is not None]

    @property
    def covariates(self) -> list[Node]:
        """The same from before the experiment, if there are any."""
        if isinstance(self.cuped, PrePeriodRatio):
            return [parse_expression(self.cuped.numerator), parse_expression(self.cuped.denominator)]
        return [] if self.cuped is None else [parse_expression(self.cuped)]


class Sequential(Options):
    planned_n: int = Field(
        ge=1, le=10**15, description="The units planned for two arms together. The intervals are narrowest near it."
    )


class ExperimentRequest(DataRequest):
    method: Literal["experiment"]
    arm: ColumnName = Field(description="The column that holds each row's arm.")
    control: str | bool | int | float = Field(description="The control's value in that column.")
    metrics: dict[Annotated[str, Field(min_length=1, max_length=200)], Metric] = Field(
        min_length=1, max_length=1_000, description="The metrics to compare, by name."
    )
    unit: ColumnName | None = Field(None, description="The column that was randomized; by default each row is a unit.")
    segments: list[ColumnName] = Field(
        default_factory=list, max_length=100, description="Columns whose levels are each analyzed separately too."
    )
    allocation: LevelWeights | None = Field(None, description="Each arm's planned weight; by default equal.")
    adjust: Literal["holm", "bh", "none"] = Field(
        "holm", description="The correction behind `p_adjusted`: Holm's, or Benjamini and Hochberg's."
    )
    sequential: Sequential | None = Field(None, description="Makes the comparisons valid however often you look.")

    @model_validator(mode="after")
    def _distinct_columns(self) -> Self:
        if len({self.arm, *self.segments}) <= len(self.segments):
            raise ValueError('"segments" cannot name a column twice, or the column of the arms')
        return self

    def needs(self, frame: Frame) -> Needs:
        """A row that lacks a metric or a segment stays in the sample, so those are not among the needs."""
        return Needs(labels=tuple(Name.of(name) for name in (self.arm, self.unit) if name is not None))

    def check(self, preview: Preview) -> None:
        frame = preview.frame(self)
        numbers = tuple(node for metric in self.metrics.values() for node in (*metric.outcomes, *metric.covariates))
        (self.needs(frame) + Needs(numbers=numbers, labels=tuple(map(Name.of, self.segments)))).check(frame)
