"""`dynamic_panel`: the GMM estimators of Anderson and Hsiao, Arellano and Bond, and Blundell and Bond."""

from functools import cached_property

import numpy as np
from scipy import sparse

from estimation.contract.context import Context
from estimation.contract.fit import RowsFit
from estimation.contract.inference import estimates_result, wald_test
from estimation.contract.method import Example, method
from estimation.contract.result import Result
from estimation.covariance.matrix import Covariance
from estimation.covariance.zero_variance import warn_zero_variance
from estimation.design.matrix import Design, Regressor
from estimation.design.sample import Draw, Sample, rows_where
from estimation.errors import Problem, quoted
from estimation.language.tree import calls, names_in, spell, walk
from estimation.limits import require_within
from estimation.models.panel.dynamic_equations import Equations, no_differences
from estimation.models.panel.dynamic_instruments import gmm_instruments, is_deeper_lag, lag_order, only_in, require_room
from estimation.models.panel.dynamic_request import DynamicPanelRequest
from estimation.models.panel.moments import Moments, Step, hansen_test, serial_correlation_test, windmeijer_covariance
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.numerics.linalg.least_squares import independent_columns
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.least_squares import warn_collinear, warn_perfect_fit
from estimation.regression.panel_structure import Dimension, draw_entities, panel_formula
from estimation.regression.within import Within


class DynamicPanelFit(RowsFit):
    """The sample's rows are those with a differenced equation, or for system GMM with a level equation."""

    is_panel = True

    def __init__(self, request: DynamicPanelRequest, sample: Sample) -> None:
        self.request, self.sample = request, sample
        self.formula = panel_formula(request.formula, sample.frame)
        self.outcome = sample.numbers(self.formula.outcome)
        self.lags = request.lags(self.formula)
        self.equations = Equations.of(sample, self.formula, request.with_levels)
        if self.equations.entities.count < 2:
            raise Problem(
                "too_few_clusters",
                f"All equations belong to one {quoted([request.index.entity])}, and these estimators need many "
                'entities. For a single series ask for "ols" or "arima".',
            )
        self.design, self.terms, y, x = self._regressors()
        self.first = self._first_step(y, x)
        self.step = self.first if request.steps == 1 else self._second_step()
        self.estimates = self.step.solution.coefficients

    def _regressors(self) -> tuple[Design, list[str], Vector, sparse.csr_array]:
        """The formula's columns and then the dummies, less those that are collinear in the equations."""
        equations, within = self.equations, Within(self.sample)
        design = Design.of(self.formula.regressors, equations.rows_read, absorbed=not self.request.with_levels)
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
            require_room(sum(block.shape[1] for block in blocks))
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

    def _first_step(self, y: Vector, x: sparse.csr_array) -> Step:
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
        return Moments(self.equations, y, x, z, self.terms).first_step(root)

    def _second_step(self) -> Step:
        if self.first.next is None:
            entities, instruments = self.first.contributions.shape
            raise Problem(
                "too_few_clusters",
                f"The second step has no weight: the covariance of {instruments:,} moments over {entities:,} entities "
                'is singular. Set "collapse", use fewer "lags" in "gmm", or take one step.',
            )
        return self.first.next

    @cached_property
    def covariance(self) -> Covariance:
        entities, first = Dimension(self.sample, "entity"), self.first
        if self.step is not first:
            return entities.covariance(windmeijer_covariance(first, self.step), windmeijer=True)
        if first.vanishing.any():
            warn_zero_variance([self.terms[j] for j in np.flatnonzero(first.vanishing)])
        varies = np.outer(~first.vanishing, ~first.vanishing)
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
            *(serial_correlation_test(self.step, self.covariance.matrix, order) for order in (1, 2, 3)),
            wald_test("wald_slopes", self.estimates[np.array(slopes)], self.covariance.of_terms(slopes)),
        ]
        title = f"{self.request.estimator.title().replace('_', '-')} estimates for {spell(self.formula.outcome)}"
        result.plots["coefficients"] = coefficient_plot([result.estimates[j] for j in slopes], level, title)
        return result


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
