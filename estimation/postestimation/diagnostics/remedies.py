"""The requests that the audit recommends. Each keeps what the fit allows for and what the other tests have found."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from estimation.contract.request import RequestReader
from estimation.contract.result import Json
from estimation.covariance.options import AnyVcov, ClusterOption, Conley, NeweyWest
from estimation.errors import Problem
from estimation.language.tree import Name
from estimation.postestimation.dependence import (
    Coordinates,
    Dependence,
    Heteroskedasticity,
    allowed_by,
    covariances_for,
)
from estimation.postestimation.diagnostics.examined import ExaminedModel


@dataclass(frozen=True, eq=False)
class Remedies:
    model: ExaminedModel
    found: Sequence[Dependence]
    """What the tests of the errors have found, the gravest first."""
    entity: str | None
    """The column of entities, if the sample has several."""
    has_leverage_one: bool
    job: str
    request: Json
    """The fit's request, as it was sent."""
    methods: RequestReader

    @cached_property
    def unanswered(self) -> list[Dependence]:
        """The findings that the fit's own covariance does not allow for."""
        return [each for each in self.found if not each.is_allowed_by(self.model.vcov)]

    @property
    def has_found_dependence(self) -> bool:
        """Whether a test has found a correlation, beyond unequal variances, that the fit does not allow for."""
        return any(not isinstance(each, Heteroskedasticity) for each in self.unanswered)

    @cached_property
    def vcov(self) -> AnyVcov | None:
        """A covariance for all the findings, or failing that for the gravest. None if the method has none."""
        if not self.unanswered:
            return None
        model = self.model
        kept = allowed_by(model.vcov, model.sample, self.entity)
        prefer_hc3 = not (self.has_leverage_one or model.has_effects)
        for findings in (self.found, self.unanswered[:1]):
            for vcov in covariances_for([*kept, *findings], model.sample, prefer_hc3):
                if self._is_supported(vcov):
                    return vcov
        return None

    def refit(self) -> Json | None:
        """The fit's request with that covariance."""
        return None if self.vcov is None else self._with(self.vcov)

    def bootstrap(self) -> Json:
        """A bootstrap that keeps together the rows that the fit, or its remedy, treats as dependent."""
        vcov, remedy = self.vcov or self.model.vcov, {"method": "bootstrap", "fit": self.job}
        is_own = vcov is self.model.vcov
        if isinstance(vcov, ClusterOption):
            coarsest = min(vcov.by, key=lambda name: self.model.sample.groups(Name.of(name)).count)
            if is_own:
                return remedy if len(vcov.by) == 1 else remedy | {"cluster": coarsest}
            return remedy | {"scheme": "cluster", "cluster": coarsest}
        if isinstance(vcov, NeweyWest) and self.entity is not None:
            return remedy | {"scheme": "cluster", "cluster": self.entity}
        if isinstance(vcov, Conley) and not is_own:
            return remedy | {"scheme": "block", "coordinates": vcov.model_dump(include=set(Coordinates.model_fields))}
        return remedy | {"scheme": "block"} if isinstance(vcov, NeweyWest) and not is_own else remedy

    @property
    def bootstrap_keeps_all(self) -> bool:
        """A bootstrap draws one kind of unit, so it cannot keep several kinds of dependence."""
        vcov = self.vcov or self.model.vcov
        is_one_way = not isinstance(vcov, ClusterOption) or len(vcov.by) == 1
        return is_one_way and all(each.is_allowed_by(vcov) for each in self.found)

    def _with(self, vcov: AnyVcov) -> Json:
        return self.request | {"vcov": vcov.model_dump(exclude_unset=True)}

    def _is_supported(self, vcov: AnyVcov) -> bool:
        try:
            self.methods.read(self._with(vcov))
        except Problem:
            return False
        return True
