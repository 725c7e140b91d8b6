"""The estimates of an earlier job with their covariance, and functions of them by the delta method.

    Var g(b) ≈ J V J'

J holds the exact derivatives of g at the estimates b, whose covariance is V (Oehlert, 1992).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import numpy as np

from estimation.contract.context import Context
from estimation.contract.fit import Fit
from estimation.contract.request import FitRequest, Preview
from estimation.contract.result import Result
from estimation.covariance.matrix import Covariance
from estimation.errors import Problem, quoted
from estimation.language.coefficients import CoefficientFunctions
from estimation.language.tree import Node
from estimation.notices import warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.numerics.tolerances import LARGEST_SQUARABLE, SMALLEST_SQUARABLE, WELL_CONDITIONED

Value = TypeVar("Value")


class FunctionsRequest(FitRequest):
    """A request whose estimates are functions of its fit's estimates."""

    inherits_all_warnings: ClassVar[bool] = False

    def nodes(self) -> dict[str, Node]:
        """Each function's syntax tree, by the name of its estimate."""
        raise NotImplementedError

    def check(self, preview: Preview) -> None:
        preview.supporting(self.fit, self.method)
        self.nodes()


@dataclass(frozen=True, eq=False)
class Estimates:
    terms: list[str]
    values: Vector
    covariance: Covariance
    dropped: list[str]
    """The terms that the fit dropped as collinear, which an expression may not name."""

    def functions(self, nodes: Mapping[str, Node]) -> tuple["Estimates", Matrix]:
        """The named functions of these estimates, and their Jacobian."""
        functions = CoefficientFunctions(list(nodes.values()), self.terms, self.dropped)
        values, jacobian = functions.values(self.values), functions.jacobian(self.values)
        std_errors = np.nan_to_num(self.covariance.std_errors)
        for name, value, gradient in zip(nodes, values, jacobian, strict=True):
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                raise Problem(
                    "invalid_values",
                    f"{quoted([name])} has no finite {'derivative' if np.isfinite(value) else 'value'} at the "
                    "estimates. Look for a division by 0, or the logarithm or root of a coefficient that is not "
                    "positive.",
                )
            largest_error = np.abs(gradient) @ std_errors
            is_squarable = largest_error == 0 or SMALLEST_SQUARABLE <= largest_error < LARGEST_SQUARABLE
            if not is_squarable or abs(value) > LARGEST_SQUARABLE**2:
                raise Problem(
                    "invalid_values",
                    f"The variance of {quoted([name])} is too large or too small for floating point. Rescale it.",
                )
        return Estimates(list(nodes), values, self.covariance.transformed(jacobian), []), jacobian

    def terms_used(self, jacobian: Matrix) -> list[str]:
        """The terms on which functions with this Jacobian depend."""
        return [self.terms[j] for j in np.flatnonzero(jacobian.any(axis=0))]


def stored_estimates(context: Context, job: str, asker: str) -> Estimates:
    """Read a job's estimates and covariance: a fit's from its stored model, and any other job's from its table.

    `asker` names the method or the test that needs them, for a refusal.
    """
    result, name = context.result(job), context.request(job).method
    if "vcov" not in result.tables:
        raise Problem(
            "invalid_request",
            f'"{asker}" needs estimates with a covariance, and this job of "{name}" has no table "vcov".',
        )
    if not result.estimates:
        raise Problem("invalid_request", f'"{asker}" needs estimates, and this model of "{name}" has no terms.')
    is_fit = context.methods.gives(name, Fit)
    model = unless_deleted(lambda: context.model(job)) if is_fit else None
    if model is not None and model.covariance is not None:
        return Estimates(model.terms, model.estimates, model.covariance, result.dropped_terms)
    stored = _from_table(result)
    if is_fit and not _is_well_conditioned(stored.covariance):
        warn(
            "lost_digits",
            "The estimates are nearly collinear, and this fit has neither a stored model nor its dataset, so standard "
            'errors from its table "vcov" may be inexact. Fit again to be sure of them.',
        )
    return stored


def unless_deleted(read: Callable[[], Value]) -> Value | None:
    """What `read` gives, or None if a dataset or a job that it needs no longer exists."""
    try:
        return read()
    except Problem as problem:
        if problem.code not in ("not_found", "conflict"):
            raise
        return None


def _from_table(result: Result) -> Estimates:
    names, *columns = result.tables["vcov"].columns
    by_term = {row["term"]: row["estimate"] for row in result.estimates}
    terms, options = names.to_pylist(), dict(result.vcov or {})
    covariance = Covariance.of(np.array([each.to_numpy() for each in columns], float), options.pop("df", None), options)
    if clusters := options.get("clusters"):
        covariance = replace(covariance, most_rank=min(clusters.values()) - 1)
    return Estimates(terms, np.array([by_term[term] for term in terms], float), covariance, result.dropped_terms)


def _is_well_conditioned(covariance: Covariance) -> bool:
    varying = np.flatnonzero(np.diag(covariance.meat))
    return bool((np.linalg.eigvalsh(covariance.meat[np.ix_(varying, varying)]) > WELL_CONDITIONED).all())
