"""`quantile`: linear regression for conditional quantiles (Koenker and Bassett, 1978).

    b(τ) = argmin Σ ρ(yᵢ − xᵢ′b),   ρ(u) = u(τ − 1[u < 0])
    Cov(b(τ), b(υ)) = (min(τ, υ) − τυ) · H(τ)⁻¹ X′X H(υ)⁻¹,   H = Σ φ(u/h)xx′/h

That is Powell's (1991) kernel sandwich. Its clustered form (Parente and Santos Silva, 2016) sums the scores
x(τ − 1[u < 0]) by cluster. R: `summary(quantreg::rq(...), se = "ker")`. Stata: `qreg`, `qreg2`.
"""

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, field_validator
from scipy import special
from scipy.linalg import block_diag

from estimation.contract.context import Context
from estimation.contract.equation import Equation
from estimation.contract.fit import PredictingFit, RowsFit
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, FormulaText
from estimation.contract.result import Result, table
from estimation.covariance.joint import equation_covariance, joint_covariance
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import ByName, Cluster, VcovOption
from estimation.covariance.sandwich import Sandwich
from estimation.design.frame import ColumnName, Frame
from estimation.design.matrix import Design
from estimation.design.needs import Needs
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem
from estimation.language.formula import read_formula
from estimation.language.tree import spell
from estimation.limits import require_memory, require_within
from estimation.models.quantile.plots import quantile_plot
from estimation.models.quantile.solver import QuantileSolver
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.numerics.distributions import density_at
from estimation.numerics.linalg.gram import rotated_cross_product
from estimation.numerics.linalg.least_squares import residuals
from estimation.numerics.tolerances import ROUNDING
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.checks import check_inference
from estimation.regression.least_squares import regress
from estimation.regression.within import Within

_FEWEST_TAIL_ROWS = 5
"""With fewer rows beyond the quantile for each coefficient, the estimates are far from normal."""
_MOST_TIED = 0.05


class Kernel(VcovOption):
    """Powell's sandwich, for independent rows."""

    type: Literal["kernel"] = "kernel"


class OneWayCluster(Cluster):
    """Errors may be correlated within clusters."""

    by: list[ColumnName] = Field(min_length=1, max_length=1, description="The column whose values are clusters.")


class QuantileRequest(DataRequest):
    method: Literal["quantile"]
    formula: FormulaText = Field(description="`y ~ regressors`.")
    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = Field(
        [0.5], min_length=1, max_length=99, description="The quantiles to fit, each between 0 and 1."
    )
    vcov: Annotated[Kernel | OneWayCluster, ByName] = Field(
        Kernel(), description="The covariance: `kernel`, or `cluster` by one column."
    )

    @field_validator("quantiles")
    @classmethod
    def _distinct_and_rising(cls, quantiles: list[float]) -> list[float]:
        if len(set(quantiles)) < len(quantiles):
            raise ValueError("a quantile is listed twice")
        return sorted(quantiles)

    def needs(self, frame: Frame) -> Needs:
        formula = read_formula(self.formula, frame.names)
        if formula.effects or formula.instruments is not None:
            raise Problem(
                "invalid_request", '"quantile" takes no "|" part. Write fixed effects as regressors, with C().'
            )
        return Needs.of(formula) + self.vcov.needs(self.index)


class QuantileFit(PredictingFit, RowsFit):
    def __init__(self, request: QuantileRequest, sample: Sample) -> None:
        self.request, self.sample, self.taus = request, sample, request.quantiles
        self.formula = formula = read_formula(request.formula, sample.frame.names)
        design, within = Design.of(formula.regressors, sample), Within(sample)
        require_within("max_design_columns", len(design.names) * len(self.taus), "terms in all quantiles together")
        require_memory(3 * sample.n * len(self.taus), "the residuals of all quantiles")
        outcome = ([spell(formula.outcome)], sample.numbers(formula.outcome))
        self.ols = ols = regress(within, *within.prepare(outcome, (design.names, design.matrix(sample))))
        self.design = design.keep(ols.require_estimable().solution.kept)
        solver = QuantileSolver(ols.x.values, ols.y.values[:, 0], ols.solution.r_inverse, ols.residuals)
        self.coefficients, self._bases = zip(*map(solver.solve, self.taus), strict=True)
        self.names = [f"q{tau!r}" for tau in self.taus] if len(self.taus) > 1 else [""]
        self.terms = [f"{name}/{term}" if name else term for name in self.names for term in self.design.names]
        self.estimates = np.concatenate(self.coefficients)

    @cached_property
    def residuals(self) -> list[Vector]:
        """Exactly 0 in the rows that a fit interpolates."""
        x, y, found = self.ols.x, self.ols.y.values[:, 0], []
        for b, basis in zip(self.coefficients, self._bases, strict=True):
            found.append(u := residuals(x.values, y, b))
            u[np.abs(u) <= 10 * ROUNDING * (np.abs(x.values[basis]) @ np.abs(b)).max()] = 0
            u[basis] = 0
        return found

    @cached_property
    def sandwiches(self) -> list[Sandwich]:
        """The bread is NaN where the residuals have no spread from which to estimate their density."""
        plain, k, found = self.ols.sandwich, len(self.design.names), []
        for j, (tau, u) in enumerate(zip(self.taus, self.residuals, strict=True)):
            bread = np.full((k, k), np.nan)
            if (h := bandwidth(u, tau)) > 0:
                hessian = rotated_cross_product(plain.scores.x, density_at(u / h, None), plain.bread)
                bread = h * plain.bread @ np.linalg.inv(hessian)
            scores = replace(plain.scores, errors=np.where(u < 0, tau - 1, tau))
            found.append(replace(plain, bread=bread, scores=scores, names=self.terms[j * k : (j + 1) * k]))
        return found

    @cached_property
    def covariance(self) -> Covariance:
        option, k, taus = self.request.vcov, len(self.design.names), np.array(self.taus)
        if isinstance(option, Cluster):
            return joint_covariance(self.sandwiches, option)
        meat = np.kron(np.minimum.outer(taus, taus) - np.outer(taus, taus), np.eye(k)).astype(float)
        bread = block_diag(*(each.bread for each in self.sandwiches))
        return Covariance(bread, meat, self.sample.n - k, option.model_dump())

    def refit(self, draw: Draw) -> "QuantileFit":
        return QuantileFit(self.request, self.sample.resample(draw))

    def equations(self) -> dict[str, Equation]:
        return {name: Equation(self.design, b) for name, b in zip(self.names, self.coefficients, strict=True)}

    def report(self, level: float) -> Result:
        n, k, outcome = self.sample.n, len(self.design.names), self.ols.y.names[0]
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample, result.statistics = self.sample.summary(), {"nobs": n, "df_residual": n - k}
        losses = [u @ each.scores.errors for u, each in zip(self.residuals, self.sandwiches, strict=True)]
        result.tables["quantiles"] = table({"quantile": self.taus, "objective": losses})
        result.plots["coefficients"] = coefficient_plot(result.estimates, level, f"Quantile regression of {outcome}")
        result.plots["quantiles"] = quantile_plot(self.taus, self.design.names, result.estimates, level, outcome)
        self._check_density()
        for j in sorted({0, len(self.taus) // 2, len(self.taus) - 1}):
            own, covariance = self.sandwiches[j], equation_covariance(self.covariance, j, k)
            # The scores x(τ − 1[u < 0]) have the form of a GLM's whose working weights are all 1.
            check_inference(
                self.request,
                own,
                covariance,
                own.names,
                formula=self.formula,
                curvature=np.ones(n),
                least_squares=False,
            )
        return result

    def _check_density(self) -> None:
        """The standard errors need a density of the outcome at each quantile, and enough rows to estimate it."""
        n, k = self.sample.n, len(self.design.names)

        def listed(flags: list[bool]) -> str:
            return ", ".join(f"{tau:g}" for tau, flag in zip(self.taus, flags, strict=True) if flag)

        unknown = [bool(np.isnan(each.bread).any()) for each in self.sandwiches]
        if taus := listed(unknown):
            warn(
                "no_standard_errors",
                f"At the quantile {taus} most residuals are equal, so there are no standard errors.",
            )
        tied = [int(np.count_nonzero(u == 0)) - k > max(10, _MOST_TIED * n) for u in self.residuals]
        if taus := listed([is_tied and not lacks for is_tied, lacks in zip(tied, unknown, strict=True)]):
            warn(
                "discrete_outcome",
                f"Many rows lie exactly on the fit at the quantile {taus}. The standard errors assume a continuous "
                "outcome, and do not hold for a discrete or censored one.",
            )
        if taus := listed([n * min(tau, 1 - tau) < _FEWEST_TAIL_ROWS * k for tau in self.taus]):
            warn(
                "extreme_quantile",
                f"Fewer than {_FEWEST_TAIL_ROWS} rows for each coefficient lie beyond the quantile {taus}, so its "
                "standard errors and intervals are unreliable.",
            )


def bandwidth(errors: Vector, tau: float) -> float:
    """Hall and Sheather's (1988) bandwidth for a 5% test, converted to the units of the residuals."""
    z = special.ndtri(tau)
    b = (special.ndtri(0.975) ** 2 * 1.5 * density_at(z, None) ** 2 / (2 * z**2 + 1) / len(errors)) ** (1 / 3)
    while tau - b <= 0 or tau + b >= 1:
        b /= 2
    low, high = np.quantile(errors, [0.25, 0.75])
    return float((special.ndtri(tau + b) - special.ndtri(tau - b)) * min(errors.std(ddof=1), (high - low) / 1.34))


@method(
    summary="Quantile regression: how the regressors shift the median, or any other quantile, of the outcome.",
    example=Example(
        {"method": "quantile", "dataset": "$data", "formula": "foodexp ~ income", "quantiles": [0.25, 0.5, 0.75]},
        data="quantreg/engel",
    ),
)
def quantile(request: QuantileRequest, context: Context) -> QuantileFit:
    return QuantileFit(request, context.sample(request))
