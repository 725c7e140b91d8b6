"""S, the covariance of the moments, which gives GMM its weight matrix and its standard errors.

With uᵢ a row's moments, S is Σ uᵢuᵢ′/n, or the clustered or Newey-West sum of `covariance/` over n. Under `iid` it is
(E′E/n) ⊗ (Z′Z/n) for the residuals E and the instruments Z. No small-sample factor enters.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimation.contract.request import ColumnName
from estimation.covariance.clustered import FEW_CLUSTERS, cluster_meat, describe
from estimation.covariance.hac import bartlett_meat, bartlett_sums, default_lags
from estimation.covariance.options import ByName, ClusterOption, Lags, VcovOption
from estimation.design.frame import Index
from estimation.design.needs import Needs
from estimation.design.sample import Sample
from estimation.design.timeline import Timeline
from estimation.errors import Problem, quoted
from estimation.language.tree import Name
from estimation.notices import warn
from estimation.numerics.arrays import Matrix
from estimation.numerics.groups import Groups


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
class MomentCovariance:
    """The moments are ordered by residual, and within a residual by instrument."""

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
        """Each row's moments u, minus their mean under `center`."""
        return self._centered(products(residuals, instruments))

    def of_deviations(self, deviations: Matrix) -> Matrix:
        if isinstance(self.option, ClusteredMoments):
            return cluster_meat(deviations, self._clusters(self.option)) / self.sample.n
        if isinstance(self.option, SerialMoments):
            return bartlett_meat(deviations, self.sample.timeline, self._lags(self.option)) / self.sample.n
        return deviations.T @ deviations / self.sample.n

    def residual_gradient(self, residuals: Matrix, instruments: Matrix, multipliers: Matrix) -> Matrix:
        """Half the derivative of λ′Sλ with respect to each residual in each row, for the gradient of the CUE."""
        n, loadings = self.sample.n, instruments @ multipliers.T
        if self.option.type == "iid":
            return self._centered(residuals) @ (loadings.T @ loadings) / n**2
        combined = self._centered((residuals * loadings).sum(axis=1, keepdims=True))
        return self._centered(self._kernel_sums(combined)) * loadings / n

    def summary(self) -> dict[str, object]:
        option, centering = self.option, {"center": self.center}
        if isinstance(option, ClusteredMoments):
            return describe(option, {option.by[0]: self._clusters(option)}) | centering
        return option.model_dump() | ({"lags": self._lags(option)} if option.type == "newey_west" else {}) | centering

    def require_clusters(self, least: int, purpose: str) -> None:
        if not isinstance(self.option, ClusteredMoments):
            return
        name, count = quoted(self.option.by), self._clusters(self.option).count
        if count < least:
            raise Problem(
                "too_few_clusters",
                f"{name} has {count:,} value{'s' * (count > 1)} in the rows used, and {purpose} needs at least "
                f"{least:,} clusters. Cluster by a finer column, or use fewer moments.",
            )
        if count < FEW_CLUSTERS:
            warn("few_clusters", f"{name} has only {count} clusters, so tests may reject too often.")

    def _centered(self, values: Matrix) -> Matrix:
        return values - values.mean(axis=0) if self.center else values

    def _kernel_sums(self, values: Matrix) -> Matrix:
        """For each row, the weighted sum of the rows that it may be correlated with, itself included."""
        if isinstance(self.option, ClusteredMoments):
            clusters = self._clusters(self.option)
            return clusters.sum(values)[clusters.codes]
        if isinstance(self.option, SerialMoments):
            forwards, lags = self.sample.timeline, self._lags(self.option)
            earlier = bartlett_sums(values, forwards, lags)
            return values + earlier + bartlett_sums(values, Timeline(forwards.entities, -forwards.periods), lags)
        return values

    def _clusters(self, option: ClusteredMoments) -> Groups:
        return self.sample.groups(Name.of(option.by[0]))

    def _lags(self, option: SerialMoments) -> int:
        return default_lags(self.sample.timeline) if option.lags is None else option.lags


def products(residuals: Matrix, instruments: Matrix) -> Matrix:
    """Each residual times each instrument."""
    return (residuals.T[:, None] * instruments.T).reshape(-1, len(residuals)).T
