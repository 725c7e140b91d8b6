"""`sur`: seemingly unrelated regressions (Zellner, 1962) and three-stage least squares (Zellner and Theil, 1962).

    b = [X′(Σ⁻¹ ⊗ P)X]⁻¹ X′(Σ⁻¹ ⊗ P)y,   Σ = E′E/n

X is block diagonal over the equations, and E holds their OLS or 2SLS residuals. P projects on the instruments for 3SLS,
and is the identity for SUR. R: `systemfit::systemfit(methodResidCov = "noDfCor")`. Stata: `sureg`, `reg3`.

One QR decomposition turns every column into a few coordinates with the same inner products, and all else uses those.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from estimation.contract.context import Context
from estimation.contract.equation import Equation
from estimation.contract.fit import PredictingFit, RowsFit
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.request import DataRequest, Expression, FormulaText
from estimation.contract.result import Result, table
from estimation.covariance.hc import classical
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import Iid
from estimation.covariance.sandwich import Sandwich, Scores
from estimation.design.frame import Frame
from estimation.design.matrix import Design, Piece, Regressor
from estimation.design.needs import Needs
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem, quoted
from estimation.language.formula import Formula, Terms, read_formula, read_terms
from estimation.limits import require_memory, require_within
from estimation.notices import warn
from estimation.numerics.arrays import Indices, Matrix, Vector
from estimation.numerics.linalg.eigenvalues import smallest_generalized_eigenvalue
from estimation.numerics.linalg.least_squares import Solution, independent_columns, least_squares, triangular_factor
from estimation.numerics.tolerances import COLLINEAR, PERFECT_FIT, ROUNDING
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.checks import check_inference
from estimation.regression.gmm import efficient_weight_root
from estimation.regression.least_squares import require_degrees_of_freedom, require_estimable
from estimation.regression.within import Within

_CONVERGED = 1e-9
"""The iterations stop when no estimate moves by more than this many standard errors."""
_MOST_ITERATIONS = 5_000
_WEAK = 10
"""The rule of thumb for a first-stage F, as in `iv`."""


class SurRequest(DataRequest):
    method: Literal["sur"]
    equations: dict[Annotated[str, Field(min_length=1)], FormulaText] = Field(
        min_length=2, max_length=100, description="A name for each equation, and its `y ~ regressors`."
    )
    instruments: list[Expression] | None = Field(
        None, min_length=1, description="For 3SLS: all exogenous terms of the system, besides the constant."
    )
    iterate: bool = Field(False, description="Estimates Σ again from the new residuals, until the estimates converge.")

    def formulas(self, frame: Frame) -> dict[str, Formula]:
        formulas = {name: read_formula(text, frame.names) for name, text in self.equations.items()}
        if any(each.effects or each.instruments is not None for each in formulas.values()):
            raise Problem(
                "invalid_request",
                'An equation of "sur" has no "|" part. Write fixed effects with C(), and list the '
                'instruments in "instruments".',
            )
        return formulas

    def instrument_terms(self) -> Terms | None:
        if self.instruments is None:
            return None
        terms = [term for text in self.instruments for term in read_terms(text, []).terms]
        return Terms(tuple(sorted(dict.fromkeys(terms), key=len)), intercept=True)

    def needs(self, frame: Frame) -> Needs:
        instruments = self.instrument_terms()
        return sum(map(Needs.of, self.formulas(frame).values()), Needs(terms=(instruments,) if instruments else ()))


@dataclass(frozen=True, eq=False)
class SystemEquation:
    """`y` and `x` are positions among the system's columns, and `first_step` the equation's own OLS or 2SLS."""

    design: Design
    y: int
    x: Indices
    first_step: Solution


class SurFit(PredictingFit, RowsFit):
    def __init__(self, request: SurRequest, sample: Sample, progress: Callable[[int], None] = lambda _: None) -> None:
        self.request, self.sample, self.formulas = request, sample, request.formulas(sample.frame)
        designs = {name: Design.of(each.regressors, sample) for name, each in self.formulas.items()}
        terms = request.instrument_terms()
        instruments = None if terms is None else Design.of(terms, sample)
        self._read_columns([*designs.values(), *([instruments] if instruments else [])])
        self.instruments, self.projected = None, self.r
        if instruments is not None:
            self.instruments = self._independent_instruments(instruments)
            self.projected = np.linalg.qr(self.r[:, self.instruments])[0].T @ self.r
        self.system = {name: self._equation(name, design) for name, design in designs.items()}
        self.terms = [f"{name}/{term}" for name, each in self.system.items() for term in each.design.names]
        require_within("max_design_columns", len(self.terms), "terms in all equations together")
        require_memory(4 * len(designs) * len(self.r) * len(self.terms), "the stacked equations")
        self.estimates = np.concatenate([each.first_step.coefficients for each in self.system.values()])
        self.iterations = self._estimate(progress)

    def _estimate(self, progress: Callable[[int], None]) -> int:
        """Take GLS steps from the first-step `estimates`, and return their number."""
        for iteration in range(1, _MOST_ITERATIONS + 1):
            self.solution, previous = self._gls(self._weight_root()), self.estimates
            self.estimates = self.solution.coefficients
            allowed = _CONVERGED * np.linalg.norm(self.solution.r_inverse, axis=1) + ROUNDING * np.abs(previous)
            if not self.request.iterate or (np.abs(self.estimates - previous) <= allowed).all():
                return iteration
            progress(iteration)
        raise Problem("not_converged", f'No convergence in {_MOST_ITERATIONS:,} steps. Leave out "iterate".')

    def _read_columns(self, designs: list[Design]) -> None:
        """Each distinct column once, and `r`, the coordinates of them all."""
        regressors = tuple(dict.fromkeys(each for design in designs for each in design.regressors))
        outcomes = [Regressor((Piece(each.outcome),)) for each in self.formulas.values()]
        levels = {node: names for design in designs for node, names in design.levels.items()}
        whole = Design(tuple(dict.fromkeys([*regressors, *outcomes])), levels)
        require_memory(2 * self.sample.n * len(whole.regressors), "the columns of all equations")
        (self.columns,) = Within(self.sample).prepare((whole.names, whole.matrix(self.sample)))
        self.position = {regressor: j for j, regressor in enumerate(whole.regressors)}
        self.r = triangular_factor(self.columns.values)

    def _independent_instruments(self, design: Design) -> Indices:
        z = np.array([self.position[each] for each in design.regressors])
        kept = independent_columns(self.r[:, z])
        require_degrees_of_freedom(self.sample.n, len(kept))
        if dropped := [name for j, name in enumerate(design.names) if j not in kept]:
            warn("collinear_dropped", f"Instruments dropped as collinear with earlier ones: {quoted(dropped, 100)}.")
        return z[kept]

    def _equation(self, name: str, design: Design) -> SystemEquation:
        y = self.position[Regressor((Piece(self.formulas[name].outcome),))]
        x = np.array([self.position[each] for each in design.regressors], np.int64)
        kept = independent_columns(self.r[:, x]) if len(x) else x
        dropped = [f"{name}/{term}" for j, term in enumerate(design.names) if j not in kept]
        design, x = design.keep(kept), x[kept]
        require_estimable(Within(self.sample), self.sample.n, design.names, dropped)
        first_step = least_squares(self.projected[:, x], self.projected[:, y], self.columns.floors[x])
        if len(first_step.kept) < len(x):
            raise Problem(
                "not_identified",
                f"The instruments identify only {len(first_step.kept)} of the {len(x)} terms of the equation "
                f"{quoted([name])}. List every exogenous term, and one more for each endogenous term of an equation.",
            )
        return SystemEquation(design, y, x, first_step)

    def _coefficients(self) -> list[Vector]:
        return np.split(self.estimates, np.cumsum([len(each.x) for each in self.system.values()])[:-1])

    def _residuals(self, columns: Matrix) -> Matrix:
        """A column for each equation, from the rows or from their coordinates."""
        pairs = zip(self.system.values(), self._coefficients(), strict=True)
        return np.column_stack([columns[:, each.y] - columns[:, each.x] @ b for each, b in pairs])

    def _weight_root(self) -> Matrix:
        """F with F′F = Σ⁻¹, at the current estimates."""
        errors, sizes = self._residuals(self.r), self.columns.lengths[[each.y for each in self.system.values()]]
        is_exact = (np.linalg.norm(errors, axis=0) <= PERFECT_FIT * sizes).any()
        if is_exact or (root := efficient_weight_root(errors.T @ errors / self.sample.n)) is None:
            raise Problem(
                "not_identified",
                "The covariance of the equations' errors is singular: one equation fits exactly or follows from the "
                "others, as when the outcomes are shares that add up to 1. Leave that equation out.",
            )
        return root

    def _gls(self, root: Matrix) -> Solution:
        equations = list(self.system.values())
        x = np.hstack([np.kron(root[:, [j]], self.projected[:, each.x]) for j, each in enumerate(equations)])
        y = root @ self.projected[:, [each.y for each in equations]].T
        return least_squares(x.astype(float), y.ravel(), np.zeros(x.shape[1]))

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self.solution.r_inverse, np.eye(len(self.terms)), None, {"type": "iid"})

    def refit(self, draw: Draw) -> "SurFit":
        return SurFit(self.request, self.sample.resample(draw))

    def equations(self) -> dict[str, Equation]:
        return {
            name: Equation(each.design, b)
            for (name, each), b in zip(self.system.items(), self._coefficients(), strict=True)
        }

    def report(self, level: float) -> Result:
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample, result.statistics = self.sample.summary(), {"nobs": self.sample.n, "iterations": self.iterations}
        within, rss = Within(self.sample), np.square(self._residuals(self.r)).sum(axis=0)
        totals = [
            within.squares(self.columns.values[:, each.y], each.design.has_intercept) for each in self.system.values()
        ]
        result.tables["equations"] = table({"equation": list(self.system), "r2": 1 - rss / np.array(totals)})
        title = "Seemingly unrelated regressions" if self.instruments is None else "Three-stage least squares"
        result.plots["coefficients"] = coefficient_plot(result.estimates, level, title)
        for name, each in self.system.items():
            self._check_instruments(name, each)
            self._check_errors(name, each)
        return result

    def _check_instruments(self, name: str, equation: SystemEquation) -> None:
        """Cragg and Donald's statistic for the equation's endogenous terms, as `iv` computes it."""
        if self.instruments is None:
            return
        x, z = self.r[:, equation.x], self.r[:, self.instruments]
        unexplained = x - z @ np.linalg.lstsq(z, x)[0]
        endogenous = np.linalg.norm(unexplained, axis=0) > COLLINEAR * np.linalg.norm(x, axis=0)
        if not endogenous.any():
            return
        exogenous = int((~endogenous).sum())
        fitted = triangular_factor(self.projected[:, equation.x[np.argsort(endogenous, kind="stable")]])
        ratio = smallest_generalized_eigenvalue(fitted[exogenous:, exogenous:], unexplained[:, endogenous])
        if (statistic := ratio * (self.sample.n - z.shape[1]) / (z.shape[1] - exogenous)) < _WEAK:
            warn(
                "weak_instruments",
                f"The instruments are weak for the equation {quoted([name])}: its Cragg-Donald statistic is "
                f'{statistic:.3g}, below {_WEAK}. Fit it by itself with "iv", whose Anderson-Rubin test still holds.',
            )

    def _check_errors(self, name: str, equation: SystemEquation) -> None:
        """The covariance assumes independent, homoskedastic rows. That is checked on the equation's own first step."""
        values, step = self.columns.values, equation.first_step
        z = equation.x if self.instruments is None else self.instruments
        rotation = np.zeros((values.shape[1], len(equation.x)))
        rotation[z] = np.linalg.lstsq(self.projected[:, z], self.projected[:, equation.x])[0] @ step.r_inverse
        errors = values[:, equation.y] - values[:, equation.x] @ step.coefficients
        terms = [f"{name}/{term}" for term in equation.design.names]
        sandwich = Sandwich(step.r_inverse, Scores(values, errors, rotation), self.sample, len(terms))
        check_inference(self.request, sandwich, classical(sandwich, Iid()), terms)


@method(
    summary="Several linear equations with correlated errors: seemingly unrelated regressions, or 3SLS.",
    example=Example(
        {"method": "sur", "dataset": "$data", "equations": {"demand": "Q ~ P + D", "supply": "Q ~ P + F + A"}},
        data="sem/Kmenta",
    ),
)
def sur(request: SurRequest, context: Context) -> SurFit:
    return SurFit(request, context.sample(request), lambda step: context.progress(step, None, "iterations"))
