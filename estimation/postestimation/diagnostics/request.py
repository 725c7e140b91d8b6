"""The request of `diagnostics`, and the groups, places and break that it names in a fit's sample."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from estimation.contract.request import ColumnName, Expression, FitRequest, Preview
from estimation.covariance.options import AnyVcov, ClusterOption, Conley, Iid
from estimation.design.frame import Index
from estimation.design.needs import Needs
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.language.tree import Name
from estimation.models.glm.request import GlmRequest
from estimation.models.linear.ols import OlsRequest
from estimation.numerics.arrays import Mask
from estimation.numerics.glm.families import POISSON
from estimation.numerics.groups import Groups
from estimation.postestimation.complete_values import require_values
from estimation.postestimation.dependence import (
    BetweenNeighbors,
    Coordinates,
    Dependence,
    Heteroskedasticity,
    Overdispersion,
    OverTime,
    WithinClusters,
)
from estimation.postestimation.diagnostics.examined import ExaminedModel


class DiagnosticsRequest(FitRequest):
    method: Literal["diagnostics"]
    cluster: ColumnName | None = Field(
        None, description="A column whose groups may share errors. By default the fit's first, else `index.entity`."
    )
    coordinates: Coordinates | None = Field(
        None, description="Where the rows lie, for Moran's test. By default those of a `conley` fit."
    )
    break_when: Expression | None = Field(None, description="A condition that splits the sample, for Chow's test.")
    lags: int = Field(1, ge=1, le=1_000, description="The order of the Breusch-Godfrey test.")
    bins: int | None = Field(
        None, ge=1, le=100_000, description="The rows of `binned_residuals`. By default ⌊√n⌋, at most 100."
    )

    def check(self, preview: Preview) -> None:
        fitted = preview.fit(self.fit, "diagnostics")
        if isinstance(fitted, GlmRequest) and fitted.family is not POISSON:
            self.refuse_audit_options()
        if isinstance(fitted, OlsRequest) and fitted.restrictions:
            raise Problem(
                "invalid_request", '"diagnostics" does not support a fit with "restrictions". Fit it without them.'
            )
        self.needs(Iid(), fitted.index).check(preview.frame(fitted))

    def refuse_audit_options(self) -> None:
        """For a model that gets only binned residuals."""
        try:
            self.refuse(
                "cluster", "coordinates", "break_when", "lags", because="is only for linear and Poisson regressions."
            )
        except ValueError as refusal:
            raise Problem("invalid_request", str(refusal)) from None

    def cluster_column(self, vcov: AnyVcov, index: Index) -> str | None:
        if self.cluster is not None:
            return self.cluster
        return vcov.by[0] if isinstance(vcov, ClusterOption) else index.entity

    def neighborhood(self, vcov: AnyVcov) -> Conley | None:
        """The places and the cutoff for Moran's test, in the form of the `vcov` that allows for them."""
        if self.coordinates is not None:
            return self.coordinates.as_vcov()
        if isinstance(vcov, Conley):
            return Conley(**vcov.model_dump(exclude={"kernel", "lags", "small_sample"}))
        return None

    def needs(self, vcov: AnyVcov, index: Index) -> Needs:
        cluster, neighborhood = self.cluster_column(vcov, index), self.neighborhood(vcov)
        own = Needs(
            numbers=() if self.break_when is None else (parse_expression(self.break_when),),
            labels=() if cluster is None else (Name.of(cluster),),
        )
        return own if neighborhood is None else own + neighborhood.needs(index)


@dataclass(frozen=True, eq=False)
class SampleStructure:
    """The entities, clusters, places and break along which a fit's rows are tested."""

    sample: Sample
    entities: Groups
    cluster: str | None
    neighborhood: Conley | None
    after_break: Mask | None

    @classmethod
    def read(cls, request: DiagnosticsRequest, model: ExaminedModel) -> "SampleStructure":
        sample, index = model.sample, model.sample.frame.index
        for node in request.needs(model.vcov, index).variables:
            require_values(sample, node)
        entities = Groups.single(sample.n) if index.entity is None else sample.groups(Name.of(index.entity))
        after_break = None if request.break_when is None else _after_break(sample, request.break_when)
        cluster = request.cluster_column(model.vcov, index)
        return cls(sample, entities, cluster, request.neighborhood(model.vcov), after_break)

    @property
    def entity(self) -> str | None:
        """The column of entities, if there are several."""
        return self.sample.frame.index.entity if self.entities.count > 1 else None

    @property
    def groups(self) -> Groups | None:
        return None if self.cluster is None else self.sample.groups(Name.of(self.cluster))

    def dependences(self, rejecting: list[str]) -> list[Dependence]:
        """What each of these tests has found by rejecting."""
        return [self._dependence(name) for name in rejecting]

    def _dependence(self, test: str) -> Dependence:
        if test == "moran" and self.neighborhood is not None:
            return BetweenNeighbors(self.sample, self.neighborhood)
        if test == "cluster_correlation" and self.cluster is not None:
            return WithinClusters(self.sample, self.cluster)
        if test in ("wooldridge", "breusch_godfrey"):
            return OverTime(self.sample, self.entity)
        return Overdispersion(self.sample) if test == "overdispersion" else Heteroskedasticity(self.sample)


def _after_break(sample: Sample, condition: str) -> Mask:
    holds = sample.numbers(parse_expression(condition)) != 0
    if holds.all() or not holds.any():
        raise Problem(
            "invalid_values",
            f"{quoted([condition])} is {str(holds[0]).lower()} in all {sample.n:,} rows of the fit, and a break needs "
            "rows on both sides.",
        )
    return holds
