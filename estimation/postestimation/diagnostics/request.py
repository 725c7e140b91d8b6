"""What `diagnostics` takes, and the groups, places and break that this comes to in a fit's sample."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from estimation.contract.request import ColumnName, Expression, FitRequest, Options, Preview
from estimation.covariance.options import ClusterOption, Conley
from estimation.design.frame import rows_with_values
from estimation.design.needs import Needs
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.parse import parse_expression
from estimation.language.tree import Name, Node, spell
from estimation.models.linear.ols import OlsFit, OlsRequest
from estimation.numerics.arrays import Mask
from estimation.numerics.groups import Groups


class Coordinates(Options):
    latitude: ColumnName = Field(description="A column, in degrees.")
    longitude: ColumnName = Field(description="A column, in degrees.")
    cutoff_km: float = Field(gt=0, description="Rows within this distance are neighbors.")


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
        model = preview.fit(self.fit, "diagnostics")
        frame = preview.frame(model)
        if not isinstance(model, OlsRequest):
            try:
                self.refuse("cluster", "coordinates", "break_when", "lags", because='is only for a fit of "ols".')
            except ValueError as refusal:
                raise Problem("invalid_request", str(refusal)) from None
        elif model.restrictions:
            raise Problem("invalid_request", '"diagnostics" does not serve a fit with "restrictions". Fit it without.')
        else:
            self.needs(model).check(frame)

    def cluster_column(self, model: OlsRequest) -> str | None:
        if self.cluster is not None:
            return self.cluster
        return model.vcov.by[0] if isinstance(model.vcov, ClusterOption) else model.index.entity

    def neighborhood(self, model: OlsRequest) -> Conley | None:
        """Places and a cutoff, as the `vcov` that allows for them."""
        if self.coordinates is not None:
            return Conley(**self.coordinates.model_dump())
        if isinstance(model.vcov, Conley):
            return Conley(**model.vcov.model_dump(exclude={"kernel", "lags", "small_sample"}))
        return None

    def needs(self, model: OlsRequest) -> Needs:
        cluster, near = self.cluster_column(model), self.neighborhood(model)
        own = Needs(
            numbers=() if self.break_when is None else (parse_expression(self.break_when),),
            labels=() if cluster is None else (Name.of(cluster),),
        )
        return own if near is None else own + near.needs(model.index)


@dataclass(frozen=True, eq=False)
class Suspects:
    """The ways in which a fit's rows may hang together, or fall apart."""

    cluster: str | None
    groups: Groups | None
    neighborhood: Conley | None
    after_break: Mask | None

    @classmethod
    def read(cls, request: DiagnosticsRequest, fit: OlsFit) -> "Suspects":
        sample, cluster = fit.sample, request.cluster_column(fit.request)
        for node in request.needs(fit.request).variables:
            _require_values(sample, node)
        groups = None if cluster is None else sample.groups(Name.of(cluster))
        after_break = None if request.break_when is None else _split(sample, request.break_when)
        return cls(cluster, groups, request.neighborhood(fit.request), after_break)


def _require_values(sample: Sample, node: Node) -> None:
    usable = rows_with_values(sample.n, sample.column(node))
    if len(usable) < sample.n:
        first = np.delete(sample.rows, usable)[0] + 1
        raise Problem(
            "invalid_values",
            f"{quoted([spell(node)])} is missing or not finite in {sample.n - len(usable):,} of the fit's rows (the "
            f'first is row {first}). Fit again with a "where" that leaves them out.',
        )


def _split(sample: Sample, condition: str) -> Mask:
    holds = sample.numbers(parse_expression(condition)) != 0
    if holds.all() or not holds.any():
        raise Problem(
            "invalid_values",
            f"{quoted([condition])} is {str(holds[0]).lower()} in all {sample.n:,} rows of the fit, and a break needs "
            "rows on both sides.",
        )
    return holds
