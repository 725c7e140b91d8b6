"""`heckman`: linear regression on a sample that selected itself (Heckman, 1979).

    y = x′b + σu is observed where z′g + v > 0,   with u and v standard normal and correlated by ρ
    E[y | observed] = x′b + ρσ·λ(z′g),            with the inverse Mills ratio λ = φ/Φ

The two-step estimator adds λ from a probit to the regression. Maximum likelihood starts from there.
R: `sampleSelection::selection`. Stata: `heckman`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import special
from scipy.linalg import block_diag

from estimation.contract.context import Context
from estimation.contract.equation import Equation
from estimation.contract.fit import PredictingFit, RowsFit
from estimation.contract.inference import estimates_result
from estimation.contract.method import Example, method
from estimation.contract.model import StoredModel
from estimation.contract.new_rows import NewRows
from estimation.contract.request import FormulaText
from estimation.contract.result import Result
from estimation.covariance.matrix import Covariance
from estimation.design.frame import Frame
from estimation.design.needs import Needs
from estimation.design.outcomes import check_outcome, read_outcome
from estimation.design.sample import Draw, Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import spell
from estimation.notices import THIS_JOB, warn
from estimation.numerics.arrays import Matrix, Vector, side_by_side
from estimation.numerics.distributions import mills, mills_gap
from estimation.numerics.glm.families import PROBIT
from estimation.numerics.glm.maximum_likelihood import Maximum, Separated, maximize
from estimation.numerics.glm.newton import Glm
from estimation.numerics.linalg.gram import cross_product
from estimation.numerics.linalg.least_squares import least_squares
from estimation.numerics.optimize.problem import OptimizeResult
from estimation.plots.coefficients import coefficient_plot
from estimation.regression.least_squares import require_degrees_of_freedom
from estimation.regression.likelihood.checks import check_events
from estimation.regression.likelihood.fit import LikelihoodFit
from estimation.regression.likelihood.function import Likelihood, separation_problem
from estimation.regression.likelihood.regressors import Regressors, least_squares_start
from estimation.regression.likelihood.request import LikelihoodRequest

_LARGEST_RHO = 1 - 1e-6
"""A correlation beyond this has reached 1: the likelihood there rises towards a limit that it never attains."""

_LARGEST_STARTING_RHO = 0.9

_WEAK_EXCLUSION = 0.95
"""Where the outcome's regressors explain more than this share of λ, its variance is inflated twentyfold."""


class HeckmanRequest(LikelihoodRequest):
    ancillary_names: ClassVar[tuple[str, ...]] = ("sigma", "rho", "inverse_mills")

    method: Literal["heckman"]
    selection: FormulaText = Field(description="A probit formula, whose event means that the outcome is observed.")
    estimator: Literal["ml", "two_step"] = Field("ml", description="Maximum likelihood, or Heckman's two steps.")

    @model_validator(mode="after")
    def _two_step_has_one_vcov(self) -> Self:
        if self.estimator == "two_step" and self.vcov.type != "iid":
            raise ValueError('the estimator "two_step" takes only the vcov "iid". Use "ml", or "bootstrap" the fit')
        return self

    def needs(self, frame: Frame) -> Needs:
        """Those of every row. Only selected rows need the variables of `formula`."""
        Needs.of(self.read_formula(frame)).check(frame)
        selection = self.read_formula(frame, self.selection)
        check_outcome(PROBIT, selection.outcome, frame)
        return Needs.of(selection, text_outcome=True) + self.vcov.needs(self.index)


class TwoSteps:
    """The data of both equations, and the two-step estimates in the bases of their regressors."""

    def __init__(self, request: HeckmanRequest, sample: Sample) -> None:
        self.formula, self.selection_formula = (
            request.read_formula(sample.frame, t) for t in (None, request.selection)
        )
        self.sample = sample = self._without_incomplete_outcomes(sample)
        self.selected = read_outcome(PROBIT, self.selection_formula.outcome, sample).values > 0
        self.selection = Regressors.of(self.selection_formula.regressors, sample, prefix="selection/")
        observed = replace(sample.without(~self.selected, "unselected"), scales=sample.scales)
        self.outcome = Regressors.of(self.formula.regressors, observed, prefix="outcome/")
        self.terms = [f"selection/{t}" for t in self.selection.names] + [f"outcome/{t}" for t in self.outcome.names]
        require_degrees_of_freedom(observed.n, len(self.outcome.names) + 1)
        self.y = observed.numbers(self.formula.outcome)
        self.probit = self._probit(request.max_iterations)
        index = self.probit.linear_predictor[self.selected]
        ratios = mills(index)
        self.deltas = ratios * mills_gap(index, ratios)
        """δ = −dλ/dη. The variance of y in a selected row is σ²(1 − ρ²δ)."""
        self.columns = side_by_side(self.outcome.basis, ratios)
        self.regression = least_squares(self.columns, self.y)
        if len(self.regression.kept) < self.columns.shape[1]:
            raise Problem(
                "not_identified",
                'The inverse Mills ratio is collinear with the terms of "formula". Add a regressor to "selection" that '
                "affects selection but not the outcome.",
            )
        residuals, self.rho_sigma = (
            self.y - self.columns @ self.regression.coefficients,
            self.regression.coefficients[-1],
        )
        self.sigma = np.sqrt(np.mean(np.square(residuals)) + self.deltas.mean() * self.rho_sigma**2)
        self.rho = self.rho_sigma / self.sigma

    def describe(self, result: Result) -> None:
        selected = int(self.selected.sum())
        result.statistics["selected"] = selected
        rarer = min(selected, self.sample.n - selected)
        check_events(rarer, len(self.selection.names), 'rows with the rarer outcome of "selection"')
        check_events(selected, len(self.outcome.names) + 2, "selected rows")
        in_outcome = {frozenset(term) for term in self.formula.regressors.terms}
        if all(frozenset(term) in in_outcome for term in self.selection_formula.regressors.terms):
            warn(
                "no_exclusion_restriction",
                'Every term of "selection" is also in "formula", so only the assumed normality of the errors '
                "identifies the correction, and the estimates are fragile. Add a regressor that affects selection but "
                "not the outcome.",
            )
        elif (explained := 1 - self.regression.r[-1, -1] ** 2 / selected / self.columns[:, -1].var()) > _WEAK_EXCLUSION:
            warn(
                "weak_exclusion_restriction",
                f'The terms of "formula" explain {explained:.1%} of the inverse Mills ratio, so the correction rests '
                "mostly on the assumed normality of the errors, and its tests are unreliable. Find a regressor that "
                "affects selection more strongly, and not the outcome.",
            )

    def _without_incomplete_outcomes(self, sample: Sample) -> Sample:
        """Drop the selected rows that lack a finite value for `formula`."""
        selected = read_outcome(PROBIT, self.selection_formula.outcome, sample).values > 0
        columns = [sample.frame.evaluate(node) for node in Needs.of(self.formula).variables]
        faults = {"missing": [each.missing for each in columns], "non_finite": [each.non_finite() for each in columns]}
        for reason, masks in faults.items():
            if found := [mask[sample.rows] for mask in masks if mask is not None]:
                unwanted = selected & np.logical_or.reduce(found)
                sample, selected = sample.without(unwanted, reason), selected[~unwanted]
        if not selected.any():
            raise Problem("invalid_values", 'No selected row has finite values for "formula". Check "selection".')
        return sample

    def _probit(self, max_iterations: int) -> Maximum:
        """On the raw columns, because separation depends on their exact ties."""
        try:
            x = self.selection.design.matrix(self.sample)
            return maximize(Glm(PROBIT, x, self.selected.astype(float)), max_iterations)
        except Separated as found:
            raise separation_problem([self.terms[j] for j in found.columns]) from None


@dataclass(frozen=True, eq=False)
class _SelectedRows:
    """The parts of ℓ in the selected rows, where ρ = tanh ψ."""

    a: Vector
    """The selection index z′g."""
    r: Vector
    """The standardized residual."""
    t: Vector
    """(a + ρr)/√(1 − ρ²), which is a·cosh ψ + r·sinh ψ."""


class HeckmanLikelihood(Likelihood):
    """ℓ is log Φ(t) + log φ(r) − log σ in a selected row, and log Φ(−a) in any other.

    The point holds the coefficients of both bases, log σ and ψ = artanh ρ. The outcome is the standardized
    least-squares residual, so no coordinate depends on its units.
    """

    def __init__(self, steps: TwoSteps) -> None:
        self.steps, z = steps, steps.selection.basis
        self.z, self.z_others, self.x = z[steps.selected], z[~steps.selected], steps.outcome.basis
        self.least_squares, self.scale, self.y = least_squares_start(steps.outcome, steps.y)
        self.g, self.b = slice(z.shape[1]), slice(z.shape[1], -2)

    def start(self) -> Vector:
        steps = self.steps
        b = (steps.regression.coefficients[:-1] - self.least_squares) / self.scale
        psi = np.arctanh(np.clip(steps.rho, -_LARGEST_STARTING_RHO, _LARGEST_STARTING_RHO))
        return np.r_[
            steps.selection.projection(steps.probit.linear_predictor), b, np.log(steps.sigma / self.scale), psi
        ]

    def value(self, point: Vector) -> float:
        rows, others = self._selected_rows(point), special.log_ndtr(-self.z_others @ point[self.g]).sum()
        constant = point[-2] + np.log(self.scale) + np.log(2 * np.pi) / 2
        return float(others + special.log_ndtr(rows.t).sum() - rows.r @ rows.r / 2 - len(rows.r) * constant)

    def derivatives(self, point: Vector) -> tuple[float, Vector, Matrix]:
        """The Hessian of log Φ(t) is λ·∂²t − δ·∂t∂t′. `upper` collects λ·∂²t and the Hessian of the normal density."""
        rows, sigma, sinh, cosh = self._selected_rows(point), np.exp(point[-2]), np.sinh(point[-1]), np.cosh(point[-1])
        r, ratios, g, b = rows.r, mills(rows.t), self.g, self.b
        upper = np.zeros((len(point), len(point)))
        upper[g, -1] = sinh * ratios @ self.z
        upper[b, -2] = (sinh * ratios - 2 * r) @ self.x / sigma
        upper[b, -1] = -cosh * ratios @ self.x / sigma
        upper[-2, -1] = -cosh * ratios @ r
        information = (
            cross_product(self._gradient_of_t(point, rows), ratios * mills_gap(rows.t, ratios)) - upper - upper.T
        )
        information[b, b] += len(r) * np.eye(self.x.shape[1]) / sigma**2
        information[-2, -2] += 2 * r @ r - sinh * ratios @ r
        information[-1, -1] -= ratios @ rows.t
        others = PROBIT.derivatives(np.zeros(len(self.z_others)), self.z_others @ point[g])
        information[g, g] += cross_product(self.z_others, others.curvature)
        return self.value(point), self.scores(point).sum(axis=0), information

    def scores(self, point: Vector) -> Matrix:
        rows, selected = self._selected_rows(point), self.steps.selected
        own = self._gradient_of_t(point, rows) * mills(rows.t)[:, None]
        own[:, self.b] += self.x * (rows.r / np.exp(point[-2]))[:, None]
        own[:, -2] += np.square(rows.r) - 1
        scores = np.zeros((len(selected), len(point)), order="F")
        scores[selected] = own
        scores[~selected, self.g] = -self.z_others * mills(-self.z_others @ point[self.g])[:, None]
        return scores

    def estimates(self, point: Vector) -> tuple[Vector, Matrix]:
        selection, outcome = self.steps.selection.axes, self.steps.outcome.axes
        sigma, rho = self.scale * np.exp(point[-2]), np.tanh(point[-1])
        b = outcome @ (self.least_squares + self.scale * point[self.b])
        jacobian = block_diag(selection, self.scale * outcome, sigma, 1 - rho**2)
        return np.r_[selection @ point[self.g], b, sigma, rho], jacobian

    def separating_terms(self, optimum: OptimizeResult) -> None:
        """The probit of the first step has ruled separation out."""

    def why_no_maximum(self, optimum: OptimizeResult) -> str | None:
        if abs(rho := np.tanh(optimum.point[-1])) < _LARGEST_RHO:
            return None
        return f'"rho" reaches {rho:.0f}, as if selection depended on the outcome alone. Try "two_step", or "tobit"'

    def _selected_rows(self, point: Vector) -> _SelectedRows:
        a, r = self.z @ point[self.g], (self.y - self.x @ point[self.b]) / np.exp(point[-2])
        return _SelectedRows(a, r, a * np.cosh(point[-1]) + r * np.sinh(point[-1]))

    def _gradient_of_t(self, point: Vector, rows: _SelectedRows) -> Matrix:
        sigma, sinh, cosh = np.exp(point[-2]), np.sinh(point[-1]), np.cosh(point[-1])
        return side_by_side(cosh * self.z, -sinh / sigma * self.x, -sinh * rows.r, sinh * rows.a + cosh * rows.r)


class HeckmanFit(PredictingFit, RowsFit):
    """What the two estimators share: their predictions."""

    title = "Heckman selection model"
    steps: TwoSteps

    @property
    def rho_sigma(self) -> float:
        """The coefficient of the inverse Mills ratio."""
        return float(np.prod(self.estimates[len(self.steps.terms) :]))

    def equations(self) -> dict[str, Equation]:
        selection, outcome = self.steps.selection.design, self.steps.outcome.design
        g, b = np.split(self.estimates[: len(self.steps.terms)], [len(selection.regressors)])
        return {"selection": Equation(selection, g), "outcome": Equation(outcome, b)}

    def to_model(self, result: Result) -> StoredModel:
        return super().to_model(result) | StoredModel({}, {"rho_sigma": self.rho_sigma})

    @classmethod
    def responses(cls, rows: NewRows) -> dict[str, Vector]:
        correction = rows.model["rho_sigma"] * mills(rows.linear_predictor("selection"))
        return {"": rows.linear_predictor("outcome") + correction}

    @classmethod
    def links(cls, rows: NewRows) -> dict[str, Vector]:
        return {"": rows.linear_predictor("outcome")}


class HeckmanMlFit(HeckmanFit, LikelihoodFit):
    def set_up(self) -> HeckmanLikelihood:
        self.steps = TwoSteps(self.request, self.sample)
        self.sample, self.design = self.steps.sample, self.steps.outcome.design
        self.terms = [*self.steps.terms, "sigma", "rho"]
        return HeckmanLikelihood(self.steps)

    def describe(self, result: Result) -> None:
        self.steps.describe(result)


class HeckmanTwoStepFit(HeckmanFit):
    def __init__(self, request: HeckmanRequest, sample: Sample) -> None:
        self.request, self.steps = request, (steps := TwoSteps(request, sample))
        least_squares_start(steps.outcome, steps.y)  # refuses an exact fit
        self.sample, self.terms = steps.sample, [*steps.terms, "inverse_mills"]
        self._axes = block_diag(steps.outcome.axes, 1.0)
        self.estimates = np.r_[steps.probit.coefficients, self._axes @ steps.regression.coefficients]

    @cached_property
    def covariance(self) -> Covariance:
        """With X including λ, Δ = diag(δ) and V the probit's covariance, that of the second step is

        (X′X)⁻¹ [σ²·X′(I − ρ²Δ)X + (ρσ)²·X′ΔZ V Z′ΔX] (X′X)⁻¹     (Heckman, 1979; Greene, 1981).
        """
        steps, root = self.steps, self.steps.probit.root
        inverse, z = self._axes @ steps.regression.r_inverse, steps.probit.within[steps.selected]
        q = steps.columns @ steps.regression.r_inverse
        through_probit = steps.rho_sigma * inverse @ (q.T * steps.deltas) @ (z @ root)
        bread = np.block([[root, np.zeros((len(root), len(inverse)))], [through_probit, steps.sigma * inverse]])
        meat = block_diag(np.eye(len(root)), np.eye(len(inverse)) - steps.rho**2 * (q.T * steps.deltas) @ q)
        options = self.request.vcov.model_dump()
        return Covariance(bread, meat, None, options, may_be_indefinite=abs(steps.rho) > 1).repaired()

    def refit(self, draw: Draw) -> "HeckmanTwoStepFit":
        return HeckmanTwoStepFit(self.request, self.sample.resample(draw))

    def report(self, level: float) -> Result:
        result = estimates_result(self.terms, self.estimates, self.covariance, level)
        result.sample = self.sample.summary()
        result.statistics = {"nobs": self.sample.n, "sigma": self.steps.sigma, "rho": self.steps.rho}
        title = f"{self.title} of {spell(self.steps.formula.outcome)}"
        result.plots["coefficients"] = coefficient_plot(result.estimates, level, title)
        self.steps.describe(result)
        if abs(self.steps.rho) > 1:
            warn(
                "rho_out_of_range",
                f"The two steps imply a correlation of {self.steps.rho:.3g} between the errors, which is impossible, "
                f"so the standard errors for {quoted([spell(self.steps.formula.outcome)])} are unreliable. The model "
                'may be wrong or weakly identified. "bootstrap" gives standard errors that do not use "rho".',
                remedy={"method": "bootstrap", "fit": THIS_JOB},
            )
        return result


@method(
    summary="Heckman's selection model, for an outcome that is observed only where a probit's event occurs.",
    example=Example(
        {
            "method": "heckman",
            "dataset": "$data",
            "formula": "lwage ~ educ + exper + city",
            "selection": "inlf ~ educ + exper + age + kidslt6",
        },
        data="wooldridge/mroz",
    ),
)
def heckman(request: HeckmanRequest, context: Context) -> HeckmanFit:
    if request.estimator == "two_step":
        return HeckmanTwoStepFit(request, context.sample(request))
    return HeckmanMlFit(request, context.sample(request), context.progress)
