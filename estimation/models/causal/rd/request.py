"""The request of `rd`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from estimation.contract.request import ColumnName, DataRequest, Expression
from estimation.covariance.options import ByName, Cluster, VcovOption
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.language.formula import Terms
from estimation.language.parse import parse_expression
from estimation.language.tree import names_in
from estimation.models.causal.inputs import Covariates, OutcomeExpression, covariate_terms, indicator_needs

Kernel = Literal["triangular", "uniform", "epanechnikov"]
Width = Annotated[float, Field(gt=0, strict=True)]

MOST_BINS = 100_000


class NearestNeighborVcov(VcovOption):
    """Robust to heteroskedasticity, with each row's variance estimated from its three nearest neighbors."""

    type: Literal["nn"] = "nn"


class LocalResidualVcov(VcovOption):
    """Robust to heteroskedasticity, from the residuals of the local polynomials."""

    type: Literal["hc0", "hc1", "hc2", "hc3"]


RdVcov = NearestNeighborVcov | LocalResidualVcov | Cluster


class RdRequest(DataRequest):
    method: Literal["rd"]
    outcome: OutcomeExpression
    running: Expression = Field(description="The running variable, whose value decides the treatment.")
    cutoff: float = Field(0, description="Where the treatment changes. Rows exactly at it belong to the right side.")
    treatment: ColumnName | None = Field(
        None, description="For a fuzzy design: a column that is 1 for the rows that got the treatment, and else 0."
    )
    covariates: Covariates = None
    degree: int = Field(1, ge=0, le=3, description="Of the local polynomial. The bias is estimated with one more.")
    kernel: Kernel = Field("triangular", description="How a row's weight falls with its distance from the cutoff.")
    bandwidth: Literal["mse", "mse_two", "cer"] | Width = Field(
        "mse", description="A number, or a rule: least mean squared error, that for each side, or best coverage."
    )
    bias_bandwidth: Width | None = Field(
        None, description="Beside a numeric `bandwidth`: the one for estimating the bias. By default the same."
    )
    vcov: Annotated[RdVcov, ByName] = Field(
        NearestNeighborVcov(), description="The variance: a type's name, or `cluster` with one column."
    )
    mass_points: bool = Field(True, description="Whether the bandwidth and the bins allow for repeated values.")
    bins: int | None = Field(
        None, ge=1, le=MOST_BINS, description="The bins on each side of the plot. By default chosen from the data."
    )

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if isinstance(self.bandwidth, str):
            self.refuse("bias_bandwidth", because='needs a number as "bandwidth", since a rule chooses both')
        if isinstance(self.vcov, Cluster) and len(self.vcov.by) > 1:
            raise ValueError('"rd" clusters by one column only')
        return self

    def covariate_terms(self, frame: Frame) -> Terms:
        taken = [self.treatment, *names_in(parse_expression(self.running)), *getattr(self.vcov, "by", ())]
        return covariate_terms(self.covariates, frame, parse_expression(self.outcome), taken)

    def needs(self, frame: Frame) -> Needs:
        numbers = (parse_expression(self.outcome), parse_expression(self.running))
        needs = Needs(numbers=numbers, terms=(self.covariate_terms(frame),)) + self.vcov.needs(self.index)
        return needs if self.treatment is None else needs + indicator_needs(frame, self.treatment)
