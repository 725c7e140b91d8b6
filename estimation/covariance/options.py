"""The covariances that a request can ask for.

A method lists those it supports: `vcov: Annotated[Iid | Hc | Cluster, ByName] = Iid()`.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, GetCoreSchemaHandler, GetJsonSchemaHandler, model_validator
from pydantic_core import CoreSchema, core_schema

from estimation.design.frame import ColumnName, Index
from estimation.design.needs import Needs
from estimation.errors import Problem
from estimation.language.tree import Name

SmallSample = Annotated[bool, Field(description="false drops the small-sample factor; the degrees of freedom stay.")]
Lags = Annotated[int | None, Field(ge=0, lt=2**31, description="The longest lag that counts, in periods.")]


class VcovOption(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def needs(self, index: Index) -> Needs:
        """The columns that this covariance reads. Raises if the index lacks a column that it needs."""
        return Needs()


class Iid(VcovOption):
    """Independent errors of equal variance."""

    type: Literal["iid"] = "iid"
    small_sample: SmallSample = True


class Hc(VcovOption):
    """Robust to heteroskedasticity."""

    type: Literal["hc0", "hc1"]


class HcLeverage(VcovOption):
    """Robust to heteroskedasticity, with a correction for leverage."""

    type: Literal["hc2", "hc3", "hc4"]


class ClusterOption(VcovOption):
    by: list[str]

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len(set(self.by)) < len(self.by):
            raise ValueError('"by" names a column twice')
        return self

    def needs(self, index: Index) -> Needs:
        return Needs(labels=tuple(map(Name.of, self.by)))


class Cluster(ClusterOption):
    """Errors may be correlated within clusters."""

    type: Literal["cluster"] = "cluster"
    by: list[ColumnName] = Field(
        min_length=1, max_length=3, description="One to three columns whose values are clusters."
    )
    small_sample: SmallSample = True


class FewClusters(ClusterOption):
    """For few or uneven clusters: Bell and McCaffrey's correction (cr2) or the jackknife (cr3)."""

    type: Literal["cr2", "cr3"]
    by: list[ColumnName] = Field(min_length=1, max_length=1, description="The column whose values are clusters.")


class NeweyWest(VcovOption):
    """Errors may be correlated over time within an entity."""

    type: Literal["newey_west"] = "newey_west"
    lags: Annotated[int, Field(ge=0, lt=2**31)] | Literal["auto"] | None = Field(
        None, description="The longest lag that counts, in periods, or `auto` to choose it from the data."
    )
    prewhite: bool = Field(False, description="Filters the scores with a VAR(1) first, which suits persistent errors.")
    small_sample: SmallSample = True

    def needs(self, index: Index) -> Needs:
        return Needs(labels=index.columns)


class DriscollKraay(VcovOption):
    """Errors may be correlated across entities and over time."""

    type: Literal["driscoll_kraay"] = "driscoll_kraay"
    lags: Lags = None
    small_sample: SmallSample = True

    def needs(self, index: Index) -> Needs:
        if index.time is None:
            raise Problem(
                "invalid_request", 'The vcov "driscoll_kraay" needs periods: name their column in index.time.'
            )
        return Needs(labels=(Name.of(index.time),))


class Conley(VcovOption):
    """Errors may be correlated between rows that lie near each other."""

    type: Literal["conley"] = "conley"
    latitude: ColumnName | None = Field(None, description="A column, in degrees.")
    longitude: ColumnName | None = Field(None, description="A column, in degrees.")
    cutoff_km: float | None = Field(None, gt=0, description="Rows farther apart on the globe are independent.")
    axes: list[ColumnName] | None = Field(
        None, min_length=1, max_length=100, description="In place of coordinates: Euclidean axes."
    )
    cutoff: float | None = Field(None, gt=0, description="With axes: the distance, in their units.")
    kernel: Literal["uniform", "bartlett", "epanechnikov"] = Field("uniform", description="How a pair's weight falls.")
    lags: Lags = None
    small_sample: SmallSample = True

    @model_validator(mode="after")
    def _one_kind_of_distance(self) -> Self:
        given = [value is not None for value in (self.latitude, self.longitude, self.cutoff_km, self.axes, self.cutoff)]
        if given not in ([True] * 3 + [False] * 2, [False] * 3 + [True] * 2):
            raise ValueError('give "latitude", "longitude" and "cutoff_km", or else "axes" and "cutoff"')
        return self

    def needs(self, index: Index) -> Needs:
        if self.lags is not None and len(index.columns) < 2:
            raise Problem("invalid_request", 'The vcov "conley" with "lags" needs index.entity and index.time.')
        places = self.axes or [str(self.latitude), str(self.longitude)]
        return Needs(numbers=tuple(map(Name.of, places)), labels=() if self.lags is None else index.columns)


class _ByName:
    """Picks among a union of options by `type`, and lets the bare name stand for `{"type": name}`."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        tagged = handler.generate_schema(Annotated[source, Field(discriminator="type")])
        return core_schema.no_info_before_validator_function(
            lambda given: {"type": given} if isinstance(given, str) else given, tagged
        )

    def __get_pydantic_json_schema__(self, schema: CoreSchema, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        objects = handler(schema)
        choices = objects["discriminator"]["mapping"]
        needs_options = ("cluster", "cr2", "cr3", "conley")
        return {"anyOf": [{"type": "string", "enum": [name for name in choices if name not in needs_options]}, objects]}


ByName = _ByName()

AnyVcov = Iid | Hc | HcLeverage | Cluster | FewClusters | NeweyWest | DriscollKraay | Conley

LinearVcov = Annotated[AnyVcov, ByName, Field(description="The covariance: a type's name, or an object with options.")]
