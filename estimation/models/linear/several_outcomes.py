"""`ols` with several outcomes, `c(y1, y2) ~ x`: multivariate regression on the rows that have them all.

    B = (X′X)⁻¹X′Y

Each column of B is that outcome's OLS estimate. The joint covariance allows tests across outcomes.
R: `lm(cbind(y1, y2) ~ x)`. Stata: `mvreg`.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from estimation.contract.context import Context
from estimation.contract.equation import Equation
from estimation.contract.fit import PredictingFit, RowsFit, level_effects
from estimation.contract.inference import estimates_result
from estimation.contract.result import Result, table
from estimation.covariance.joint import equation_covariance, joint_covariance
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import Cluster, Hc, Iid
from estimation.covariance.sandwich import Sandwich
from estimation.design.matrix import Design
from estimation.design.sample import Draw, Sample
from estimation.language.tree import spell
from estimation.limits import require_memory, require_within
from estimation.models.linear.ols import OlsRequest
from estimation.numerics.linalg.least_squares import least_squares, triangular_factor
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.checks import check_inference
from estimation.regression.least_squares import Regression, fit_statistics, require_estimable
from estimation.regression.within import Within, absorbed_effects


class SeveralOutcomesFit(PredictingFit, RowsFit):
    """The regressors are demeaned and factored once for all outcomes."""

    def __init__(self, request: OlsRequest, sample: Sample) -> None:
        self.request, self.sample = request, sample
        self.formula = formula = request.read_formula(sample.frame)
        self.names = [spell(node) for node in formula.outcomes]
        design = Design.of(formula.regressors, sample, absorbed=bool(formula.effects))
        k = len(design.names)
        require_within("max_design_columns", k * len(self.names), "terms in all outcomes together")
        require_memory(3 * sample.n * len(self.names), "the outcomes")
        self.within = Within(sample, sample.weights, absorbed_effects(sample, formula))
        outcomes = [([name], sample.numbers(node)) for name, node in zip(self.names, formula.outcomes, strict=True)]
        x, *ys = self.within.prepare((design.names, design.matrix(sample)), *outcomes)
        r = triangular_factor(x.values, *(y.values for y in ys))
        solutions = [least_squares(r[:, :k], r[:, k + j], x.floors) for j in range(len(ys))]
        kept = x.take(solutions[0].kept)
        dropped = [name for name in x.names if name not in kept.names]
        require_estimable(self.within, sample.n, kept.names, dropped)
        self.regressions = [
            Regression(self.within, y, kept, own, dropped) for y, own in zip(ys, solutions, strict=True)
        ]
        self.design = design.keep(solutions[0].kept)
        self.terms = [term for name in self.names for term in self._terms_of(name)]
        self.estimates = np.concatenate([each.coefficients for each in self.regressions])

    @cached_property
    def sandwiches(self) -> list[Sandwich]:
        return [replace(each.sandwich, names=self._terms_of(each.y.names[0])) for each in self.regressions]

    @cached_property
    def covariance(self) -> Covariance:
        assert isinstance(self.request.vcov, Iid | Hc | Cluster)
        return joint_covariance(self.sandwiches, self.request.vcov)

    def refit(self, draw: Draw) -> "SeveralOutcomesFit":
        return SeveralOutcomesFit(self.request, self.sample.resample(draw))

    def equations(self) -> dict[str, Equation]:
        if self.within.effects is None:
            return {each.y.names[0]: Equation(self.design, each.coefficients) for each in self.regressions}
        values = [self.within.effect_values(each.y, each.x, each.coefficients) for each in self.regressions]
        sets, equations = level_effects(self.formula, self.within.effects, values[0]), {}
        for name, each, own in zip(self.names, self.regressions, values, strict=True):
            effects = [replace(levels, values=found) for levels, found in zip(sets, own, strict=True)]
            equations[name] = Equation(self.design, each.coefficients, effects=effects)
        return equations

    def report(self, level: float) -> Result:
        result, rows = estimates_result(self.terms, self.estimates, self.covariance, level), []
        for j, (node, each) in enumerate(zip(self.formula.outcomes, self.regressions, strict=True)):
            outcome, sandwich = self.sample.numbers(node), self.sandwiches[j]
            rows.append(
                fit_statistics(self.within, outcome, each.y, each.rss, each.parameters, self.design.has_intercept)
            )
            check_inference(
                self.request,
                sandwich,
                equation_covariance(self.covariance, j, len(each.x.names)),
                sandwich.names,
                formula=replace(self.formula, outcome=node),
            )
        result.sample = self.sample.summary()
        result.statistics = {name: rows[0][name] for name in ("nobs", "df_residual")}
        result.tables["outcomes"] = table(
            {"outcome": self.names} | {key: [row[key] for row in rows] for key in ("r2", "sigma")}
        )
        result.plots["coefficients"] = coefficient_plot(result.estimates, level, "Regression of several outcomes")
        return result

    def _terms_of(self, outcome: str) -> list[str]:
        return [f"{outcome}/{term}" for term in self.design.names]


def several_outcomes(request: OlsRequest, context: Context) -> SeveralOutcomesFit:
    return SeveralOutcomesFit(request, context.sample(request))
