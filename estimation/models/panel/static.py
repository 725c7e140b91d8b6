"""`panel`: the pooled, within, between and first-difference estimators, and the choice among them and random effects.

    yᵢₜ = xᵢₜ′β + αᵢ + εᵢₜ

Each is OLS on transformed rows (Wooldridge, 2010, chapter 10). R: `plm::plm`. Stata: `xtreg`.
"""

from typing import Self

import numpy as np

from estimation.contract.context import Context
from estimation.contract.method import Example, method
from estimation.contract.result import Result
from estimation.covariance.options import Cluster
from estimation.design.matrix import INTERCEPT
from estimation.design.sample import Draw
from estimation.errors import Problem, quoted
from estimation.language.tree import Name
from estimation.models.panel.effect_tests import breusch_pagan_test, f_effects_test
from estimation.models.panel.effects_table import normalized_effects, report_effects
from estimation.models.panel.random_effects import RandomEffectsFit
from estimation.models.panel.static_fit import PanelFit, PanelRequest
from estimation.numerics.arrays import side_by_side
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.regression.least_squares import Regression
from estimation.regression.panel_structure import Dimension, difference, draw_entities
from estimation.regression.within import Within


class PooledFit(PanelFit):
    """Pooled OLS: yᵢₜ on xᵢₜ, leaving α in the error. R: `model = "pooling"`."""

    title = "Pooled regression of"

    def estimate(self) -> Regression:
        return self.regress(Within(self.sample), self.outcome, self.design.matrix(self.sample))

    def report(self, level: float) -> Result:
        result = super().report(level)
        result.tests = [breusch_pagan_test(self.regression, self.dimensions)]
        return result


class WithinFit(PanelFit):
    """The fixed-effects estimator: yᵢₜ − ȳᵢ on xᵢₜ − x̄ᵢ. R: `model = "within"`. Stata: `xtreg, fe`."""

    title = "Fixed-effects regression of"
    absorbs_constant = True

    def estimate(self) -> Regression:
        within = Within(self.sample, effects=FixedEffects([dimension.groups for dimension in self.dimensions]))
        return self.regress(within, self.outcome, self.design.matrix(self.sample))

    def report(self, level: float) -> Result:
        regression, result = self.regression, super().report(level)
        x = self.design.keep(regression.solution.kept).matrix(self.sample)
        result.statistics["sigma2_error"] = regression.rss / (regression.n - regression.parameters)
        result.tests = [f_effects_test(regression, self.outcome, x)]
        effects = normalized_effects(
            self.dimensions, regression.within.effect_values(regression.y, regression.x, self.estimates)
        )
        report_effects(result, self.dimensions, effects, f"Fixed effects on {regression.y.names[0]}")
        return result


class BetweenFit(PanelFit):
    """The between estimator: ȳᵢ on x̄ᵢ. R: `model = "between"`. Stata: `xtreg, be`."""

    title = "Regression of the group means of"

    def estimate(self) -> Regression:
        """Each group is represented in the sample by its first row, from which its cluster is read."""
        (dimension,) = self.dimensions
        self._require_whole_groups(dimension)
        later = np.ones(self.sample.n, bool)
        later[dimension.groups.first_rows] = False
        means = dimension.means(side_by_side(self.outcome, self.design.matrix(self.sample)))
        means = np.asfortranarray(means[dimension.groups.codes[~later]])
        regression = self.regress(Within(self.sample.without(later, "averaged")), means[:, 0], means[:, 1:])
        if regression.n <= regression.parameters:
            raise Problem(
                "too_few_observations",
                f'"between" has one row for each of the {regression.n:,} {dimension.plural}, which is too few for '
                f'{len(self.design.names):,} terms. Use fewer terms, or the model "within".',
            )
        return regression

    def _require_whole_groups(self, dimension: Dimension) -> None:
        for name in self.request.vcov.by if isinstance(self.request.vcov, Cluster) else ():
            if not dimension.groups.nested_in(self.sample.groups(Name.of(name))):
                raise Problem(
                    "invalid_values",
                    f"{quoted([name])} varies within {quoted([dimension.column])}, so it cannot cluster the means. "
                    f"Cluster by a column that keeps {dimension.plural} whole.",
                )


class FirstDifferenceFit(PanelFit):
    """The first-difference estimator: Δyᵢₜ on Δxᵢₜ. R: `model = "fd"`."""

    title = "Regression of the change in"

    def estimate(self) -> Regression:
        earlier = self.sample.timeline.earlier(1)
        later = np.flatnonzero(earlier >= 0)
        if not len(later):
            raise Problem(
                "too_few_observations",
                f"No entity has rows in two consecutive periods, so there is no difference. If "
                f"{quoted([self.request.index.time])} steps by more than 1, set index.step.",
            )
        columns = side_by_side(self.outcome, self.design.matrix(self.sample)).T
        changes = difference(columns.take(later, axis=1).T, columns.take(earlier[later], axis=1).T)
        if self.design.has_intercept:
            changes[:, 1 + self.design.names.index(INTERCEPT)] = 1
        return self.regress(Within(self.sample.without(earlier < 0, "first_period")), changes[:, 0], changes[:, 1:])

    def refit(self, draw: Draw) -> Self:
        return type(self)(self.request, draw_entities(self.sample, draw))


_MODELS: dict[str, type[PanelFit]] = {
    "pooled": PooledFit,
    "within": WithinFit,
    "between": BetweenFit,
    "first_difference": FirstDifferenceFit,
    "random": RandomEffectsFit,
}


@method(
    summary="Panel regression: fixed or random effects, one-way or two-way, pooled, between or first differences.",
    example=Example(
        {
            "method": "panel",
            "dataset": "$data",
            "formula": "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp",
            "index": {"entity": "state", "time": "year"},
            "vcov": {"type": "cluster", "by": ["state"]},
        },
        data="plm/Produc",
    ),
    capabilities=("wild_cluster_test", "diagnostics"),
)
def panel(request: PanelRequest, context: Context) -> PanelFit:
    sample = context.sample(request)
    if request.index.time is not None:
        sample.timeline.require_unique()
    return _MODELS[request.model](request, sample)
