"""The ways in which errors can fail to be spherical, and the covariance that allows for several of them at once."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import isqrt

import numpy as np
from pydantic import Field

from estimation.contract.request import ColumnName, Options
from estimation.contract.result import Json, Result
from estimation.covariance.conley import read_places
from estimation.covariance.options import (
    AnyVcov,
    Cluster,
    ClusterOption,
    Conley,
    DriscollKraay,
    Hc,
    HcLeverage,
    Iid,
    NeweyWest,
)
from estimation.design.sample import Sample
from estimation.language.tree import Name
from estimation.numerics.groups import Groups

_MOST_CLUSTERINGS = 3
_OF_UNEQUAL_VARIANCE = ("heteroskedasticity", "overdispersion", "weights_as_frequencies")
_OF_DEPENDENCE = ("serial_correlation", "clustered_errors", "cross_sectional_dependence")


class Coordinates(Options):
    latitude: ColumnName = Field(description="A column, in degrees.")
    longitude: ColumnName = Field(description="A column, in degrees.")
    cutoff_km: float = Field(gt=0, description="Rows within this distance are neighbors.")

    def as_vcov(self) -> Conley:
        return Conley(**self.model_dump())


@dataclass(frozen=True, eq=False)
class Dependence(ABC):
    """A property of the errors: one that a test has found, or one that the fit's own covariance allows for."""

    sample: Sample

    @property
    @abstractmethod
    def description(self) -> str:
        """Words that follow "The errors are"."""

    @abstractmethod
    def is_allowed_by(self, vcov: AnyVcov) -> bool: ...


class Heteroskedasticity(Dependence):
    description = "of unequal variance"

    def is_allowed_by(self, vcov: AnyVcov) -> bool:
        return not isinstance(vcov, Iid)


class Overdispersion(Heteroskedasticity):
    description = "more variable than a Poisson count"


@dataclass(frozen=True, eq=False)
class WithinClusters(Dependence):
    column: str

    @property
    def description(self) -> str:
        return f'correlated within "{self.column}"'

    @property
    def groups(self) -> Groups:
        return self.sample.groups(Name.of(self.column))

    def is_allowed_by(self, vcov: AnyVcov) -> bool:
        if isinstance(vcov, ClusterOption):
            return any(self.groups.nested_in(self.sample.groups(Name.of(name))) for name in vcov.by)
        if isinstance(vcov, DriscollKraay):
            return self.groups.nested_in(Groups.of(self.sample.periods))
        if isinstance(vcov, Conley) and vcov.lags is None:
            places = read_places(self.sample, vcov)
            offsets = places.points - places.points[:, self.groups.first_rows[self.groups.codes]]
            return bool(np.linalg.norm(offsets, axis=0).max() <= places.reach / 2)  # so all its pairs are neighbors
        return False


@dataclass(frozen=True, eq=False)
class OverTime(Dependence):
    entity: str | None
    """The column of a panel's entities; None for a single series."""

    description = "correlated over time"

    def is_allowed_by(self, vcov: AnyVcov) -> bool:
        if isinstance(vcov, NeweyWest | DriscollKraay) or (isinstance(vcov, Conley) and vcov.lags):
            return vcov.lags != 0
        return self.entity is not None and WithinClusters(self.sample, self.entity).is_allowed_by(vcov)


@dataclass(frozen=True, eq=False)
class BetweenNeighbors(Dependence):
    neighborhood: Conley

    description = "correlated between neighbors"

    def is_allowed_by(self, vcov: AnyVcov) -> bool:
        if not isinstance(vcov, Conley):
            return False
        allowed, own = read_places(self.sample, vcov), read_places(self.sample, self.neighborhood)
        return allowed.reach >= own.reach and np.array_equal(allowed.points, own.points)


def allowed_by(vcov: AnyVcov, sample: Sample, entity: str | None) -> list[Dependence]:
    """What a covariance allows for, which a remedy must not give up."""
    if isinstance(vcov, ClusterOption):
        return [WithinClusters(sample, name) for name in vcov.by]
    if isinstance(vcov, Conley):
        return [BetweenNeighbors(sample, vcov), *[OverTime(sample, entity)] * bool(vcov.lags)]
    if isinstance(vcov, DriscollKraay) and entity is not None:
        return [WithinClusters(sample, str(sample.frame.index.time)), *[OverTime(sample, entity)] * (vcov.lags != 0)]
    return [OverTime(sample, entity)] if isinstance(vcov, NeweyWest | DriscollKraay) and vcov.lags != 0 else []


def option_of(summary: Json | None) -> AnyVcov:
    """The option behind a result's `vcov`, as far as it concerns dependence between rows."""
    summary = summary or {}
    if summary.get("by"):
        return Cluster(by=summary["by"])
    for kind in (NeweyWest, DriscollKraay, Conley):
        if summary.get("type") == kind.model_fields["type"].default:
            return kind.model_validate({name: value for name, value in summary.items() if name in kind.model_fields})
    return Iid()


def resolved_warnings(fit: Result, vcov: AnyVcov, sample: Sample) -> set[str]:
    """The codes of the fit's warnings that no longer apply once its covariance is replaced by one like `vcov`.

    A warning of dependent errors is resolved if `vcov` allows for all that the warning's own remedy does.
    """
    resolved = {"vcov_not_psd"} | (set() if isinstance(vcov, Iid) else set(_OF_UNEQUAL_VARIANCE))
    entity = sample.frame.index.entity
    for notice in fit.warnings:
        wanted = (notice.remedy or {}).get("vcov") if notice.code in _OF_DEPENDENCE else None
        if wanted:
            option = option_of({"type": wanted} if isinstance(wanted, str) else wanted)
            if all(each.is_allowed_by(vcov) for each in allowed_by(option, sample, entity)):
                resolved.add(notice.code)
    return resolved


def covariances_for(dependences: Sequence[Dependence], sample: Sample, prefer_hc3: bool) -> Iterator[AnyVcov]:
    """Each covariance that allows for all of these, the simplest first."""
    candidates: list[AnyVcov] = [*[HcLeverage(type="hc3")] * prefer_hc3, Hc(type="hc1")]
    if columns := _cluster_columns(dependences, sample):
        candidates.append(Cluster(type="cluster", by=columns))
    candidates.append(NeweyWest(type="newey_west", lags=isqrt(isqrt(sample.n))))
    candidates += [
        Conley(type="conley", **each.neighborhood.model_dump(exclude_defaults=True))
        for each in dependences
        if isinstance(each, BetweenNeighbors)
    ]
    return (vcov for vcov in candidates if all(each.is_allowed_by(vcov) for each in dependences))


def _cluster_columns(dependences: Sequence[Dependence], sample: Sample) -> list[str]:
    """The columns to cluster by, without those whose groups lie within another's. Empty if there are too many."""
    wanted = [each for each in dependences if isinstance(each, WithinClusters)]
    wanted += [
        WithinClusters(sample, each.entity) for each in dependences if isinstance(each, OverTime) and each.entity
    ]
    kept: list[WithinClusters] = []
    for each in wanted:
        if not any(each.groups.nested_in(other.groups) for other in kept):
            kept = [*(other for other in kept if not other.groups.nested_in(each.groups)), each]
    return [each.column for each in kept] if len(kept) <= _MOST_CLUSTERINGS else []
