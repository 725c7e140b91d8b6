"""For each test of the errors' covariance: whether a fit's `vcov` answers it, and the one that would."""

from dataclasses import dataclass
from math import isqrt

import numpy as np

from estimation.contract.result import Json
from estimation.covariance.conley import read_places
from estimation.covariance.options import ClusterOption, Conley
from estimation.language.tree import Name
from estimation.models.linear.ols import OlsFit
from estimation.numerics.groups import Groups
from estimation.postestimation.diagnostics.request import Suspects

_MOST_CLUSTERINGS = 3


@dataclass(frozen=True)
class Finding:
    """What a test has found by rejecting. `vcov` is None where no covariance allows for it and for the fit's own."""

    fault: str
    is_answered: bool
    vcov: Json | None


@dataclass(frozen=True, eq=False)
class Remedies:
    fit: OlsFit
    suspects: Suspects
    has_leverage_one: bool

    def finding(self, test: str) -> Finding:
        kind = self.fit.request.vcov.type
        if test == "moran":
            return self._spatial()
        if test == "cluster_correlation":
            return self._clustered()
        if test == "breusch_godfrey":
            vcov = {"type": "newey_west", "lags": isqrt(isqrt(self.fit.sample.n))}
            return Finding("correlated over time", kind in ("newey_west", "driscoll_kraay"), vcov)
        robust = "hc1" if self.has_leverage_one or self.fit.effects is not None else "hc3"
        return Finding("of unequal variance", kind != "iid", {"type": robust})

    def bootstrap(self, job: str) -> Json:
        """It draws clusters of one column: that with the fewest of several, or the entities of Newey-West's panel."""
        own, request, remedy = self._clusterings(), self.fit.request, {"method": "bootstrap", "fit": job}
        if len(own) > 1:
            return remedy | {"cluster": min(own, key=lambda name: own[name].count)}
        if request.vcov.type == "newey_west" and self.fit.sample.timeline.entities.count > 1:
            return remedy | {"scheme": "cluster", "cluster": request.index.entity}
        return remedy

    def _spatial(self) -> Finding:
        own, near, is_answered = self.fit.request.vcov, self.suspects.neighborhood, False
        assert near is not None
        if isinstance(own, Conley):
            allowed, tested = read_places(self.fit.sample, own), read_places(self.fit.sample, near)
            is_answered = allowed.reach >= tested.reach and np.array_equal(allowed.points, tested.points)
        vcov = {"type": "conley"} | near.model_dump(exclude_defaults=True)
        return Finding("correlated between neighbors", is_answered, vcov)

    def _clustered(self) -> Finding:
        own, column, groups = self._clusterings(), self.suspects.cluster, self.suspects.groups
        assert groups is not None
        by = [*own, column]
        if len(by) > _MOST_CLUSTERINGS:
            by = [*(name for name in own if not own[name].nested_in(groups)), column]
        vcov = {"type": "cluster", "by": by} if len(by) <= _MOST_CLUSTERINGS else None
        return Finding(f'correlated within "{column}"', any(map(groups.nested_in, own.values())), vcov)

    def _clusterings(self) -> dict[str, Groups]:
        own = self.fit.request.vcov
        return (
            {name: self.fit.sample.groups(Name.of(name)) for name in own.by} if isinstance(own, ClusterOption) else {}
        )
