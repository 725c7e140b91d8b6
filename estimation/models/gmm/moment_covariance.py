"""S, the covariance of the moments, in each of its forms. No small-sample factor enters."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimation.contract.request import ColumnName
from estimation.covariance.clustered import describe
from estimation.covariance.hac import bartlett_sums, default_lags
from estimation.covariance.options import ByName, ClusterOption, Lags, VcovOption
from estimation.design.frame import Index
from estimation.design.needs import Needs
from estimation.design.sample import Sample
from estimation.design.timeline import Timeline
from estimation.errors import Problem, quoted
from estimation.language.tree import Name
from estimation.notices import warn
from estimation.numerics.arrays import Matrix

_FEW_CLUSTERS = 40


class IndependentMoments(VcovOption):
    """Independent rows (hc0), or also residuals whose covariance does not depend on the instruments (iid)."""

    type: Literal["hc0", "iid"] = "hc0"


class SerialMoments(VcovOption):
    """Moments may be correlated over time within an entity."""

    type: Literal["newey_west"] = "newey_west"
    lags: Lags = None

    def needs(self, index: Index) -> Needs:
        return Needs(labels=index.columns)


class ClusteredMoments(ClusterOption):
    """Moments may be correlated within clusters."""

    type: Literal["cluster"] = "cluster"
    by: list[ColumnName] = Field(min_length=1, max_length=1, description="The column whose values are clusters.")


MomentsOption = IndependentMoments | SerialMoments | ClusteredMoments
GmmVcov = Annotated[
    MomentsOption, ByName, Field(description="The form of S, which gives the weight matrix and the standard errors.")
]


@dataclass(frozen=True, eq=False)
class Spread:
    """Its matrices have a row for every residual times every instrument, residual by residual."""

    option: MomentsOption
    center: bool
    sample: Sample

    def matrix(self, residuals: Matrix, instruments: Matrix) -> Matrix:
        n = self.sample.n
        if self.option.type == "iid":
            errors = self._centered(residuals)
            return np.asarray(np.kron(errors.T @ errors, instruments.T @ instruments) / n**2, float)
        return self.of_deviations(self.deviations(residuals, instruments))

    def deviations(self, residuals: Matrix, instruments: Matrix) -> Matrix:
        """Each row's u."""
        return self._centered(products(residuals, instruments))

    def of_deviations(self, deviations: Matrix) -> Matrix:
        product = deviations.T @ self._paired(deviations) / self.sample.n
        return (product + product.T) / 2

    def pull(self, residuals: Matrix, instruments: Matrix, multipliers: Matrix) -> Matrix:
        """Half the derivative of λ′Sλ by each residual in each row. λ has a row for each residual."""
        n, loadings = self.sample.n, instruments @ multipliers.T
        if self.option.type == "iid":
            return self._centered(residuals) @ (loadings.T @ loadings) / n**2
        combined = self._centered((residuals * loadings).sum(axis=1, keepdims=True))
        return self._centered(self._paired(combined)) * loadings / n

    def summary(self) -> dict[str, object]:
        option, centering = self.option, {"center": self.center}
        if isinstance(option, ClusteredMoments):
            return describe(option, {option.by[0]: self.sample.groups(Name.of(option.by[0]))}) | centering
        return option.model_dump() | ({"lags": self._lags(option)} if option.type == "newey_west" else {}) | centering

    def require_clusters(self, least: int, purpose: str) -> None:
        if not isinstance(self.option, ClusteredMoments):
            return
        name, count = quoted(self.option.by), self.sample.groups(Name.of(self.option.by[0])).count
        if count < least:
            raise Problem(
                "too_few_clusters",
                f"{name} has {count:,} value{'s' * (count > 1)} in the rows used, and {purpose} needs at least "
                f"{least:,} clusters. Cluster by a finer column, or use fewer moments.",
            )
        if count < _FEW_CLUSTERS:
            warn("few_clusters", f"{name} has only {count} clusters, so tests may reject too often.")

    def _centered(self, values: Matrix) -> Matrix:
        return values - values.mean(axis=0) if self.center else values

    def _paired(self, values: Matrix) -> Matrix:
        """For each row, the weighted sum of the rows that it may be correlated with, itself among them."""
        if isinstance(self.option, ClusteredMoments):
            clusters = self.sample.groups(Name.of(self.option.by[0]))
            return clusters.sum(values)[clusters.codes]
        if isinstance(self.option, SerialMoments):
            forwards, lags = self.sample.timeline, self._lags(self.option)
            earlier = bartlett_sums(values, forwards, lags)
            return values + earlier + bartlett_sums(values, Timeline(forwards.entities, -forwards.periods), lags)
        return values

    def _lags(self, option: SerialMoments) -> int:
        return default_lags(self.sample.timeline) if option.lags is None else option.lags


def products(residuals: Matrix, instruments: Matrix) -> Matrix:
    """Each residual times each instrument."""
    return (residuals.T[:, None] * instruments.T).reshape(-1, len(residuals)).T
