"""`dynamic_panel`: GMM for panels with a lagged outcome, entity effects and few periods.

    yᵢₜ = αyᵢ,ₜ₋₁ + xᵢₜ′β + ηᵢ + εᵢₜ,   b = (X′Z W Z′X)⁻¹ X′Z W Z′y

Differencing removes η. Anderson and Hsiao (1981) instrument the differenced equation with one earlier level. Difference
GMM (Arellano and Bond, 1991) uses all levels from t − 2 back. System GMM (Blundell and Bond, 1998) adds the equations
in levels, instrumented by lagged differences. The first step takes W = (Z′HZ)⁻¹, where H is the covariance of the
equations' errors if ε is independent with equal variance. The second takes W = S⁻¹. R: `plm::pgmm`. Stata: `xtabond2`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from estimation.contract.context import Context
from estimation.contract.fit import RowsFit
from estimation.contract.inference import chi2_test, estimates_result, t_test, wald_test
from estimation.contract.method import Example, method
from estimation.contract.result import Json, Result
from estimation.covariance.clustered import FEW_CLUSTERS
from estimation.covariance.matrix import Covariance
from estimation.covariance.zero_variance import CANCELLED_SCORES, warn_zero_variance
from estimation.design.matrix import Design, Regressor
from estimation.design.sample import Draw, Sample, rows_where
from estimation.errors import Problem, quoted
from estimation.language.tree import calls, names_in, spell, walk
from estimation.limits import require_memory, require_within
from estimation.models.panel.dynamic_equations import DynamicEquations, no_differences
from estimation.models.panel.dynamic_instruments import (
    gmm_instruments,
    is_deeper_lag,
    lag_order,
    only_in,
    require_instrument_limit,
)
from estimation.models.panel.dynamic_request import DynamicPanelRequest
from estimation.notices import warn
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.linalg.least_squares import independent_columns, triangular_factor
from estimation.numerics.tolerances import COLLINEAR
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.gmm import LinearGmm, efficient_weight_root_from, hansen_j, warn_if_rejected
from estimation.regression.least_squares import warn_collinear, warn_perfect_fit
from estimation.regression.panel_structure import Dimension, draw_entities, panel_formula
from estimation.regression.within import Within

_AR2_LEVEL = 0.025
_PERFECT_FIT = 1e-12
"""As `tolerances.PERFECT_FIT`, with a digit of room for the rounding that weighting the moments adds."""


@dataclass(frozen=True, eq=False)
class PanelMoments:
    """The moment conditions E[Z′(y − Xb)] = 0. Z and X have full column rank."""

    equations: DynamicEquations
    y: Vector
    x: sparse.csr_array
    z: sparse.csr_array
    terms: list[str]

    @cached_property
    def zx(self) -> Matrix:
        return (self.x.T.tocsr() @ self.z).toarray().T

    def first_step(self, root: Matrix) -> "GmmStep":
        """The step with the weight (R′R)⁻¹. Where R is singular, the conditions that repeat others get no weight."""
        kept = independent_columns(root)
        weight_root = np.zeros((len(kept), root.shape[1]))
        weight_root[:, kept] = solve_triangular(triangular_factor(root[:, kept]), np.eye(len(kept)), trans="T")
        return self.step(weight_root, COLLINEAR * np.sqrt(self.x.power(2).sum(axis=0)))

    def step(self, weight_root: Matrix, floors: Vector | None = None) -> "GmmStep":
        gmm = LinearGmm(self.zx, self.z.T @ self.y, weight_root, floors)
        if len(gmm.solution.kept) < len(self.terms):
            unidentified = [term for j, term in enumerate(self.terms) if j not in gmm.solution.kept]
            raise Problem(
                "not_identified",
                f"The instruments cannot tell {quoted(unidentified)} from the earlier terms. "
                'Add variables or lags to "gmm", or use fewer terms.',
            )
        return GmmStep(self, gmm)


@dataclass(frozen=True, eq=False)
class GmmStep:
    """The estimates under one weight matrix."""

    moments: PanelMoments
    gmm: LinearGmm

    @cached_property
    def residuals(self) -> Vector:
        """u = y − Xb, all 0 where the fit is perfect."""
        errors = self.moments.y - self.moments.x @ self.gmm.coefficients
        return (
            errors if np.linalg.norm(errors) > _PERFECT_FIT * np.linalg.norm(self.moments.y) else np.zeros(len(errors))
        )

    @cached_property
    def contributions(self) -> Matrix:
        """gᵢ = Zᵢ'uᵢ, a row for each entity."""
        equations, z = self.moments.equations, self.moments.z
        require_memory(2 * equations.entities.count * z.shape[1], "the moments of each entity")
        return (equations.by_entity(self.residuals) @ z).toarray()

    @cached_property
    def robust_covariance(self) -> Matrix:
        """M S M′, with S = Σ gᵢgᵢ′ and M the sensitivity of the estimates to the moments."""
        influences = self.contributions @ self.gmm.sensitivity.T
        return influences.T @ influences

    @cached_property
    def has_zero_variance(self) -> Mask:
        """For a first step: the terms on which each entity's influence is only rounding, as with very few entities."""
        classical = np.mean(self.residuals**2) * np.sum(self.gmm.bread**2, axis=1)
        return np.diag(self.robust_covariance) < CANCELLED_SCORES * classical

    @cached_property
    def efficient_step(self) -> "GmmStep | None":
        """The step with W = S⁻¹, unless S is singular."""
        root = efficient_weight_root_from(self.contributions)
        return None if root is None else self.moments.step(root)


def windmeijer_covariance(first: GmmStep, second: GmmStep) -> Matrix:
    """Windmeijer's (2005) correction of the two-step covariance for the estimated weight matrix.

        V = V₂ + DV₂ + V₂D′ + DV₁D′

    V₁ is the robust one-step covariance, V₂ the uncorrected two-step one, and D the derivative of the two-step
    estimates by the one-step estimates in the weight. R: `vcovHC` of a `pgmm`. Stata: `xtabond2, twostep robust`.
    """
    equations, x, z = first.moments.equations, first.moments.x, first.moments.z
    g, a = first.contributions, second.gmm.weight_root.T @ second.gmm.weighted_moments
    c_times_a = (x.T.tocsr().multiply((g @ a)[equations.entities.codes]).tocsr() @ z).toarray().T
    c_transposed_times_a = g.T @ (equations.by_entity(z @ a) @ x).toarray()
    d = second.gmm.sensitivity @ (c_times_a + c_transposed_times_a)
    b = second.gmm.bread @ second.gmm.bread.T
    return b + d @ b + b @ d.T + d @ first.robust_covariance @ d.T


def hansen_test(first: GmmStep) -> Json:
    """Hansen's (1982) test of the overidentifying restrictions, always at the two-step estimates."""
    df = first.moments.z.shape[1] - first.moments.x.shape[1]
    if df == 0:
        return chi2_test("hansen_j", np.nan, df, "there are only as many instruments as terms")
    return hansen_j(None if first.efficient_step is None else first.efficient_step.gmm.weighted_moments, df)


def arellano_bond_test(step: GmmStep, covariance: Matrix, order: int) -> Json:
    """Arellano and Bond's (1991) test that differenced errors `order` periods apart are uncorrelated.

    The statistic is Σ uₜuₜ₋ₖ over its standard error, which allows for the estimated b. R: `plm::mtest`. Stata: `estat
    abond`.
    """
    equations, u = step.moments.equations, step.residuals
    earlier = equations.differenced_timeline.earlier(order)
    if (earlier < 0).all():
        return t_test(f"ar{order}", np.nan, None, f"no entity has differenced equations at a distance of {order}")
    w = np.zeros(equations.count)
    w[: equations.differenced] = np.where(earlier < 0, 0, u[earlier])
    r, wx = equations.entities.sum(u, w), step.moments.x.T @ w
    variance = r @ r - 2 * wx @ step.gmm.sensitivity @ (r @ step.contributions) + wx @ covariance @ wx
    statistic = r.sum() / np.sqrt(variance) if variance > 0 else np.nan
    return t_test(f"ar{order}", statistic, None, "its estimated variance is not positive")


class DynamicPanelFit(RowsFit):
    """The sample's rows are those with a differenced equation, or for system GMM with a level equation."""

    is_panel = True

    def __init__(self, request: DynamicPanelRequest, sample: Sample) -> None:
        self.request, self.sample = request, sample
        self.formula = panel_formula(request.formula, sample.frame)
        self.outcome = sample.numbers(self.formula.outcome)
        self.lags = request.lags(self.formula)
        self.equations = DynamicEquations.of(sample, self.formula, request.with_levels)
        if self.equations.entities.count < 2:
            raise Problem(
                "too_few_clusters",
                f"All equations belong to one {quoted([request.index.entity])}, and these estimators need many "
                'entities. For a single series ask for "ols" or "arima".',
            )
        self.design, self.terms, y, x = self._regressors()
        self.first = self._first_step(y, x)
        self.step = self.first if request.steps == 1 else self._second_step()
        self.estimates = self.step.gmm.coefficients

    def _regressors(self) -> tuple[Design, list[str], Vector, sparse.csr_array]:
        """The formula's columns and then the dummies, less those that are collinear in the equations."""
        equations, within = self.equations, Within(self.sample)
        design = Design.of(self.formula.regressors, equations.source_rows, absorbed=not self.request.with_levels)
        names, values = design.names, equations.values(self.formula.outcome, design)
        within.prepare(([spell(self.formula.outcome), *names], values))  # refuses what cannot be squared
        x = sparse.csr_array(values[:, 1:])
        if self.request.time_effects:
            dummy_names, dummies = equations.dummies()
            require_within("max_design_columns", len(dummy_names), 'period dummies (set "time_effects" to false)')
            names, x = names + dummy_names, sparse.hstack([x, dummies], format="csr")
        kept = independent_columns(equations.factor(x)).tolist() if names else []
        warn_collinear([name for j, name in enumerate(names) if j not in kept], within)
        design = design.keep(j for j in kept if j < len(design.names))
        if len(design.names) == design.has_intercept:
            raise Problem("not_identified", "Nothing is left to estimate. Add a regressor that changes over time.")
        return design, [names[j] for j in kept], values[:, 0], x[:, kept]

    def _instruments(self, x: sparse.csr_array) -> sparse.csr_array:
        equations, regressors = self.equations, self.design.regressors
        exogenous = [j for j, regressor in enumerate(regressors) if self._is_exogenous(regressor)]
        own = x[:, [*exogenous, *range(len(regressors), len(self.terms))]]
        blocks = [own]
        if self.request.with_levels:
            blocks = [only_in(equations.in_levels, own), only_in(~equations.in_levels, x[:, exogenous])]
        for lags in self.lags:
            blocks += gmm_instruments(equations, lags.variable, lags.first, lags.last, self.request.collapsed)
            require_instrument_limit(sum(block.shape[1] for block in blocks))
        return sparse.hstack(blocks, format="csr")

    def _is_exogenous(self, regressor: Regressor) -> bool:
        """It warns of an exogenous term that is made from a `gmm` variable or from the outcome's past."""
        nodes, variables = [piece.variable for piece in regressor.pieces], [lags.variable for lags in self.lags]
        is_plain = len(nodes) == 1 and regressor.pieces[0].level is None
        if is_plain and any(lag_order(nodes[0], variable) is not None for variable in variables):
            return False
        of_outcome = set(names_in(self.formula.outcome))
        if (
            any(part in variables for node in nodes for part in walk(node))
            or any(calls(node, "lag", "diff") and of_outcome <= set(names_in(node)) for node in nodes)
            or any(is_deeper_lag(node, variable) for node in nodes for variable in variables)
        ):
            warn(
                "treated_as_exogenous",
                f'{quoted([regressor.name])} is made from the outcome or a "gmm" variable, but not written as its lag, '
                'so it is its own instrument. If it is not exogenous, derive it in "columns" and add that to "gmm".',
                [regressor.name],
            )
        return True

    def _first_step(self, y: Vector, x: sparse.csr_array) -> GmmStep:
        z = self._instruments(x)
        root = self.equations.factor(z)
        kept = independent_columns(root)
        if len(kept) < len(self.terms):
            raise Problem(
                "not_identified",
                f'{len(kept):,} instruments are too few for {len(self.terms):,} terms. Add variables or lags to "gmm", '
                'set "collapse" to false, or use fewer terms.',
            )
        z = z if len(kept) == z.shape[1] else z[:, kept]
        root = root[:, kept] if self.request.estimator == "anderson_hsiao" else self.equations.error_factor(z)
        return PanelMoments(self.equations, y, x, z, self.terms).first_step(root)

    def _second_step(self) -> GmmStep:
        if self.first.efficient_step is None:
            entities, instruments = self.first.contributions.shape
            raise Problem(
                "too_few_clusters",
                f"The second step has no weight: the covariance of {instruments:,} moments over {entities:,} entities "
                'is singular. Set "collapse", use fewer "lags" in "gmm", or take one step.',
            )
        return self.first.efficient_step

    @cached_property
    def covariance(self) -> Covariance:
        entities, first = Dimension(self.sample, "entity"), self.first
        if self.step is not first:
            return entities.covariance(windmeijer_covariance(first, self.step), windmeijer=True)
        if first.has_zero_variance.any():
            warn_zero_variance([self.terms[j] for j in np.flatnonzero(first.has_zero_variance)])
        varies = np.outer(~first.has_zero_variance, ~first.has_zero_variance)
        return entities.covariance(first.robust_covariance * varies, windmeijer=False)

    def refit(self, draw: Draw) -> "DynamicPanelFit":
        return DynamicPanelFit(self.request, draw_entities(self.sample, draw))

    def report(self, level: float) -> Result:
        entities, instruments = self.first.contributions.shape
        if instruments >= entities:
            warn(
                "too_many_instruments",
                f"{instruments:,} instruments for {entities:,} entities overfit the endogenous terms, which biases the "
                'estimates. Set "collapse", or use fewer "lags" in "gmm".',
            )
        if not self.step.residuals.any():
            warn_perfect_fit()
        slopes = [j for j, regressor in enumerate(self.design.regressors) if regressor.pieces]
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample = self.sample.summary()
        result.statistics = {"nobs": self.sample.n, "entities": entities, "instruments": instruments}
        result.tests = [
            hansen_test(self.first),
            *(arellano_bond_test(self.step, self.covariance.matrix, order) for order in (1, 2, 3)),
            wald_test("wald_slopes", self.estimates[np.array(slopes)], self.covariance.of_terms(slopes)),
        ]
        self._check_assumptions(entities, hansen=result.tests[0], second_order=result.tests[2])
        title = f"{self.request.estimator.title().replace('_', '-')} estimates for {spell(self.formula.outcome)}"
        result.plots["coefficients"] = coefficient_plot([result.estimates[j] for j in slopes], level, title)
        return result

    def _check_assumptions(self, entities: int, hansen: Json, second_order: Json) -> None:
        """Correlation at order 2 in differences is correlation at order 1 in levels, which makes lag 2 endogenous."""
        if entities < FEW_CLUSTERS:
            warn("few_clusters", f"There are only {entities} entities, so tests may reject too often.")
        warn_if_rejected(hansen)
        if second_order["p_value"] < _AR2_LEVEL and any(lags.first <= 2 for lags in self.lags):
            deeper = [{"variable": spell(each.variable), "lags": [each.first + 1, each.last + 1]} for each in self.lags]
            warn(
                "serial_correlation",
                f'The test "ar2" finds the errors serially correlated (p = {second_order["p_value"]:.2g}), so the '
                'nearest lags are not valid instruments. Start the "lags" in "gmm" one period earlier.',
                remedy={"gmm": deeper},
            )


@method(
    summary="GMM for short panels with lags of the outcome: Arellano-Bond, Blundell-Bond or Anderson-Hsiao.",
    example=Example(
        {
            "method": "dynamic_panel",
            "dataset": "$data",
            "formula": "log(emp) ~ lag(log(emp), 1:2) + lag(log(wage), 0:1) + log(capital) + lag(log(output), 0:1)",
            "index": {"entity": "firm", "time": "year"},
            "steps": 2,
        },
        data="plm/EmplUK",
    ),
)
def dynamic_panel(request: DynamicPanelRequest, context: Context) -> DynamicPanelFit:
    try:
        sample = context.sample(request)
    except Problem as problem:
        if problem.code == "empty_sample" and rows_where(context.frame(request)).n:
            raise no_differences(request.index.time) from None
        raise
    return DynamicPanelFit(request, sample)
