"""Tests of whether a panel has effects, and of whether they may be taken as random."""

from collections.abc import Sequence

import numpy as np

from estimation.contract.inference import chi2_test, f_test, wald_test
from estimation.contract.result import Json
from estimation.covariance.clustered import cluster_factor, cluster_meat
from estimation.covariance.matrix import Covariance
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.least_squares import triangular_factor
from estimation.regression.least_squares import Regression, regress
from estimation.regression.panel_structure import Dimension

_NO_RESIDUALS = "no residual variation is left"


def f_effects_test(within: Regression, y: Vector, x: Matrix) -> Json:
    """The F test that all fixed effects are equal: [(RSS_pooled − RSS)/(A − 1)]/[RSS/(n − K)], for A effects.

    `y` and `x` are the outcome and the kept terms before demeaning. R: `plm::pFtest`.
    """
    df, df2 = within.within.absorbed - 1, within.n - within.parameters
    if df == 0 or within.rss == 0:
        return f_test("f_effects", np.nan, df, df2, _NO_RESIDUALS if df else "there is only one group")
    restricted_rss = triangular_factor(x - x.mean(axis=0), y - y.mean())[-1, -1] ** 2
    return f_test("f_effects", max(restricted_rss - within.rss, 0) / df / (within.rss / df2), df, df2)


def breusch_pagan_test(pooled: Regression, dimensions: Sequence[Dimension]) -> Json:
    """Breusch and Pagan's (1980) LM test for random effects, in Baltagi and Li's (1990) form for unbalanced panels.

        LM = n²/(2(Σn_g² − n)) · (Σ_g(Σe)²/Σe² − 1)²

    e are the pooled residuals. R: `plm::plmtest(type = "bp")`. Stata: `xttest0`.
    """
    n, statistic = pooled.n, 0.0
    for groups in (dimension.groups for dimension in dimensions):
        pairs = float(groups.sizes @ groups.sizes - n)
        if pairs == 0 or pooled.rss == 0:
            why_not = _NO_RESIDUALS if pairs else "no group has two rows"
            return chi2_test("breusch_pagan_lm", np.nan, len(dimensions), why_not)
        statistic += n**2 / (2 * pairs) * (np.sum(groups.sum(pooled.residuals) ** 2) / pooled.rss - 1) ** 2
    return chi2_test("breusch_pagan_lm", statistic, len(dimensions))


def mundlak_test(pooled: Regression, groups: Groups, means: Matrix) -> list[Json]:
    """Mundlak's (1978) test that the effects are uncorrelated with the regressors: a robust form of Hausman's test.

    It is the clustered F test of the regressors' group `means`, added to the pooled regression. The list is empty if
    all are collinear with the regressors. Stata: `estat mundlak`.
    """
    (added,) = pooled.within.prepare((pooled.x.names, means.T.take(groups.codes, axis=1).T))
    regression = regress(pooled.within, pooled.y, pooled.x + added)
    tested = slice(pooled.parameters, None)
    estimates, df = regression.coefficients[tested], groups.count - 1
    if not len(estimates):
        return []
    if df == 0 or regression.rss == 0:
        return [f_test("mundlak", np.nan, len(estimates), df, _NO_RESIDUALS if df else "there is only one group")]
    sandwich = regression.sandwich
    meat = cluster_factor(sandwich, [groups]) * cluster_meat(sandwich.scores, groups)
    return [wald_test("mundlak", estimates, Covariance(sandwich.bread, meat, df, most_rank=df).of_terms(tested))]
