"""The random-effects estimator: feasible GLS for errors αᵢ + εᵢₜ (Balestra and Nerlove, 1966).

It is OLS of yᵢₜ − θᵢȳᵢ on xᵢₜ − θᵢx̄ᵢ, with

    θᵢ = 1 − √(σ²/(σ² + Tᵢσ²_α))

Two-way effects multiply the rows by σΩ^(−1/2) instead. R: `plm::plm(model = "random")`. Stata: `xtreg, re`.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from estimation.contract.result import Result
from estimation.errors import Problem, quoted
from estimation.limits import require_within
from estimation.models.panel.effect_tests import breusch_pagan_test, mundlak_test
from estimation.models.panel.effects_table import report_effects
from estimation.models.panel.static_fit import PanelFit
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.groups import Groups
from estimation.numerics.linalg.least_squares import least_squares
from estimation.regression.least_squares import Regression, regress, require_degrees_of_freedom
from estimation.regression.panel_structure import Dimension
from estimation.regression.within import Within

_MUNDLAK_LEVEL = 0.025


class RandomEffectsFit(PanelFit):
    title = "Random-effects regression of"

    def estimate(self) -> Regression:
        self.pooled = self.regress(Within(self.sample), self.outcome, self.design.matrix(self.sample))
        self.pooled.require_estimable()
        self.design = self.design.keep(self.pooled.solution.kept)
        columns = side_by_side(self.outcome, self.pooled.x.values)
        self.means = [dimension.means(columns) for dimension in self.dimensions]
        self.error_variance = _error_variance(self.pooled, self.dimensions)
        self.variances = self._effect_variances()
        ratios = self.variances / (self.error_variance or 1)
        transformed = _gls_transform(columns, [dimension.groups for dimension in self.dimensions], self.means, ratios)
        return self.regress(Within(self.sample), transformed[:, 0], transformed[:, 1:])

    def _effect_variances(self) -> Vector:
        pooled = self.pooled
        if pooled.rss == 0:
            return np.zeros(len(self.dimensions))
        if self.request.variance_components == "pooled_within":
            variances = np.array([pooled.rss / (pooled.n - pooled.parameters) - self.error_variance])
        else:
            variances = _swamy_arora(self.dimensions, self.means, self.error_variance)
        for dimension, variance in zip(self.dimensions, variances, strict=True):
            if variance < 0:
                warn(
                    "negative_variance",
                    f"The variance of the effects of {quoted([dimension.column])} came out negative ({variance:.3g}) "
                    "and was set to 0, so the fit has no such effects.",
                )
        return np.maximum(variances, 0)

    def report(self, level: float) -> Result:
        result = super().report(level)
        del result.statistics["r2"]
        result.statistics["sigma2_error"] = self.error_variance
        for dimension, variance in zip(self.dimensions, self.variances, strict=True):
            result.statistics[f"sigma2_{dimension.effect}"] = variance
        result.tests = [breusch_pagan_test(self.pooled, self.dimensions)]
        if len(self.dimensions) == 1:
            groups, means = self.dimensions[0].groups, self.means[0]
            theta = _theta(groups, self.variances[0] / (self.error_variance or 1))
            result.statistics |= {"theta": theta.mean(), "theta_min": theta.min(), "theta_max": theta.max()}
            result.tests += (mundlak := mundlak_test(self.pooled, groups, means[:, 1:]))
            if mundlak and mundlak[0]["p_value"] < _MUNDLAK_LEVEL:
                warn(
                    "correlated_effects",
                    f"The effects are correlated with the regressors (Mundlak's p = {mundlak[0]['p_value']:.2g}), "
                    'so the random-effects estimates are biased. Use the model "within".',
                    remedy={"model": "within", "variance_components": None},
                )
            mean_residuals = means[:, 0] - means[:, 1 + self.regression.solution.kept] @ self.estimates
            predicted = theta * (2 - theta) * mean_residuals
            report_effects(result, self.dimensions, [predicted], f"Random effects on {self.pooled.y.names[0]}")
        return result


def _error_variance(pooled: Regression, dimensions: Sequence[Dimension]) -> float:
    """σ², from the within regression of the same columns."""
    within = Within(pooled.within.sample, effects=FixedEffects([dimension.groups for dimension in dimensions]))
    blocks = ((columns.names, columns.values.copy(order="F")) for columns in (pooled.y, pooled.x))
    regression = regress(within, *within.prepare(*blocks))
    require_degrees_of_freedom(regression.n, regression.parameters, within.absorbed)
    if regression.rss == 0 and pooled.rss > 0:
        raise Problem(
            "not_identified",
            f"The regressors and the effects explain {quoted(pooled.y.names)} exactly, so the errors have no variance "
            'to weigh the effects against. If the outcome never changes within a group, use the model "between".',
        )
    return regression.rss / (regression.n - regression.parameters)


def _swamy_arora(dimensions: Sequence[Dimension], means: Sequence[Matrix], error_variance: float) -> Vector:
    """Swamy and Arora's (1972) variance components, in Baltagi and Chang's (1994) form for unbalanced panels.

    They are the variances at which the RSS of each between regression equals its expectation.
    """
    excess, loadings = [], []
    for dimension, own_means in zip(dimensions, means, strict=True):
        a, n = dimension.groups, dimension.sample.n
        weighted = own_means * np.sqrt(a.sizes)[:, None]
        between = least_squares(weighted[:, 1:], weighted[:, 0])
        if a.count <= len(between.kept):
            raise Problem(
                "too_few_observations",
                f"{a.count:,} {dimension.plural} are too few to estimate the variance of their effects beside "
                f'{weighted.shape[1] - 1:,} terms. Use fewer terms, or the model "within".',
            )
        rss = np.sum((weighted[:, 0] - weighted[:, 1 + between.kept] @ between.coefficients) ** 2)
        basis = own_means[:, 1 + between.kept] @ between.r_inverse
        excess.append(rss - (a.count - len(between.kept)) * error_variance)
        loadings.append(
            [
                n - np.sum((a.sizes[:, None] * basis) ** 2)
                if other is dimension
                else a.count - np.sum(other.groups.sum(_to_rows(basis, a)) ** 2)
                for other in dimensions
            ]
        )
    return np.linalg.solve(loadings, excess).astype(float)


def _gls_transform(columns: Matrix, groupings: Sequence[Groups], means: Sequence[Matrix], ratios: Vector) -> Matrix:
    """Multiply the columns, in place, by a root of σ²Ω⁻¹. `ratios` are the effects' variances over σ².

    The larger grouping takes the usual quasi-demeaning T. With D the other's dummies and A = TD, that leaves the
    covariance I + λAA', whose inverse root is I − A f(A'A) A', with f(s) = λ/(r + r²) and r = √(1 + λs).
    """
    larger = int(np.argmax([groups.count for groups in groupings]))
    first, theta = groupings[larger], _theta(groupings[larger], ratios[larger])
    columns -= _to_rows(theta[:, None] * means[larger], first)
    if len(groupings) == 1 or ratios[1 - larger] == 0:
        return columns
    second, ratio = groupings[1 - larger], ratios[1 - larger]
    require_within("max_design_columns", second.count, "levels in the smaller of two random effects")
    counts = sparse.csr_array((np.ones(len(columns)), (first.codes, second.codes)))
    shares = sparse.diags_array(theta / first.sizes) @ counts
    gram = np.diag(second.sizes) - (counts.T @ (sparse.diags_array(2 - theta) @ shares)).toarray()
    values, vectors = np.linalg.eigh(gram)
    roots = np.sqrt(1 + ratio * np.maximum(values, 0))
    totals = second.sum(columns) - shares.T @ ((1 - theta)[:, None] * first.sizes[:, None] * means[larger])
    correction = (vectors * (ratio / (roots + roots**2))) @ (vectors.T @ totals)
    columns -= _to_rows(correction, second)
    columns += _to_rows(shares @ correction, first)
    return columns


def _theta(groups: Groups, ratio: float) -> Vector:
    """The share of each group's mean that GLS takes out."""
    return 1 - 1 / np.sqrt(1 + groups.sizes * ratio)


def _to_rows(by_group: Matrix, groups: Groups) -> Matrix:
    return by_group.T.take(groups.codes, axis=1).T
