"""A log-likelihood with exact derivatives, and its maximization by Newton's method."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.errors import Problem, quoted
from estimation.numerics.arrays import Indices, Matrix, Vector
from estimation.numerics.optimize.newton import minimize
from estimation.numerics.optimize.problem import OptimizeResult, Quadratic
from estimation.numerics.threads import BLOCK_ROWS, over_blocks

FAR_MARGIN = 3.0
"""Only a row whose η is this far on the side of its outcome can be separated: such rows end beyond 7."""

_BLOCK_ROWS = 3 * BLOCK_ROWS
_PILOT_DIVISOR, _MIN_PILOT_ROWS, _MAX_PILOT_STEPS = 16, 5_000, 15

_PILOT_TOLERANCE = 1e-2
"""A tenth of a standard error, which is far below the pilot's own sampling error."""

_FLAT = 1e-7
"""With less information for each row in some direction, the fit is checked for separation.

Separation leaves about 1e-13 when the search stops, and an outcome that occurs once in a million rows leaves 1e-6.
"""


class Likelihood(ABC):
    """A log-likelihood ℓ as a function of a `point`, in coordinates of the model's own choice.

    They should make each row's information about 1 in every direction, as the coefficients of `Regressors.basis` do.
    """

    @abstractmethod
    def start(self) -> Vector: ...

    @abstractmethod
    def value(self, point: Vector) -> float:
        """ℓ, with the rows' weights. It is NaN or −∞ outside the parameter space."""

    @abstractmethod
    def derivatives(self, point: Vector) -> tuple[float, Vector, Matrix]:
        """ℓ, its gradient, and the observed information, which is minus its Hessian."""

    @abstractmethod
    def scores(self, point: Vector) -> Matrix:
        """Each row's gradient, without its weight."""

    @abstractmethod
    def estimates(self, point: Vector) -> tuple[Vector, Matrix]:
        """The reported parameters at this point, and their Jacobian."""

    def separating_terms(self, optimum: OptimizeResult) -> Sequence[int] | None:
        """The positions of terms along which ℓ rises without a maximum, or None if there are none.

        It is asked only where the search failed or ended at a nearly flat point. By default it trusts the optimizer's
        status and names the terms of the flattest direction. A model that can decide exactly overrides it.
        """
        if optimum.status not in ("diverged", "singular"):
            return None
        jacobian = self.estimates(optimum.point)[1]
        direction = np.linalg.eigh(optimum.quadratic.hessian)[1][:, 0]
        shares = np.abs(jacobian @ direction) / np.linalg.norm(jacobian, axis=1)
        return np.flatnonzero(shares > shares.max() / 100).tolist()

    def why_no_maximum(self, optimum: OptimizeResult) -> str | None:
        """The cause, if the search ended at the edge of the parameters. It completes "No maximum was found: "."""
        return None


@dataclass(frozen=True, eq=False)
class LikelihoodMaximum:
    point: Vector
    log_likelihood: float
    information: Matrix


@dataclass(frozen=True, eq=False)
class _Objective:
    """−ℓ over the mean weight, so that the optimizer's tolerances do not depend on the units of the weights."""

    likelihood: Likelihood
    mean_weight: float

    def value(self, point: Vector) -> float:
        return -self.likelihood.value(point) / self.mean_weight

    def expand(self, point: Vector) -> Quadratic:
        value, gradient, information = self.likelihood.derivatives(point)
        return Quadratic(-value / self.mean_weight, -gradient / self.mean_weight, information / self.mean_weight)


def maximize_likelihood(
    likelihood: Likelihood,
    terms: Sequence[str],
    n: int,
    mean_weight: float,
    max_iterations: int,
    progress: Callable[[int], None],
) -> LikelihoodMaximum:
    """Raises the problems `separation` and `not_converged`."""
    optimum = minimize(_Objective(likelihood, mean_weight), likelihood.start(), None, max_iterations, progress)
    hessian = optimum.quadratic.hessian
    if optimum.status != "exhausted" and (cause := likelihood.why_no_maximum(optimum)):
        raise Problem("not_converged", f"No maximum of the likelihood was found: {cause}.")
    is_suspect = optimum.status != "minimum" or np.linalg.eigvalsh(hessian)[0] < _FLAT * n
    if is_suspect and np.isfinite(hessian).all() and (found := likelihood.separating_terms(optimum)) is not None:
        raise separation_problem([terms[j] for j in found])
    if optimum.status == "exhausted":
        cause = likelihood.why_no_maximum(optimum) or 'Raise "max_iterations"'
        raise Problem(
            "not_converged",
            f"The maximum of the likelihood was not reached by iteration {max_iterations:,}. "
            f"{cause[0].upper()}{cause[1:]}.",
        )
    if optimum.status != "minimum":
        raise Problem(
            "not_converged",
            "No maximum of the likelihood was found: it is nearly flat in some direction. Look for extreme values in "
            "the data, and for terms that almost predict the outcome.",
        )
    return LikelihoodMaximum(optimum.point, -optimum.quadratic.value * mean_weight, hessian * mean_weight)


def pilot_start(start: Vector, weights: Vector, on_rows: Callable[[Indices], Likelihood]) -> Vector:
    """A better start for a large table: the maximum in a random subsample, which saves passes over all rows."""
    count = len(weights) // _PILOT_DIVISOR
    if count < max(_MIN_PILOT_ROWS, 200 * len(start)):
        return start
    rows = np.sort(np.random.default_rng(0).integers(len(weights), size=count))
    objective = _Objective(on_rows(rows), float(weights[rows].mean()))
    pilot = minimize(objective, start, None, _MAX_PILOT_STEPS, tolerance=_PILOT_TOLERANCE)
    is_precise = pilot.status == "minimum" and np.linalg.eigvalsh(pilot.quadratic.hessian)[0] > 100  # errors below 0.1
    return pilot.point if is_precise else start


def sum_over_blocks(block: Callable[[slice], tuple[Any, ...]], n: int) -> Any:
    """The sum of each of the values that `block` returns for a block of rows. Blocks stay in the processor's cache."""
    return tuple(map(sum, zip(*over_blocks(block, n, _BLOCK_ROWS), strict=True)))


def separation_problem(terms: list[str]) -> Problem:
    named = quoted(terms, most=20) if len(terms) == 1 else f"a combination of {quoted(terms, most=20) or 'the terms'}"
    return Problem(
        "separation",
        f"The likelihood has no maximum: {named} predicts the outcome perfectly in some rows, so the estimates would "
        'grow without limit. Drop or coarsen such a term, or leave those rows out with "where".',
    )
