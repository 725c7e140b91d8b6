"""The estimates of an earlier job with their covariance, and functions of them by the delta method."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from estimation.contract.context import Context
from estimation.contract.fit import Fit
from estimation.contract.request import Preview, Request
from estimation.contract.result import Result
from estimation.covariance.matrix import Covariance
from estimation.errors import Problem, quoted
from estimation.language.coefficients import CoefficientFunctions
from estimation.language.tree import Node
from estimation.notices import collecting, warn
from estimation.numerics.arrays import Matrix, Vector

_WELL_CONDITIONED = 1e-6
"""With no smaller eigenvalue in the estimates' correlations, every JVJ′ from the finished V keeps ten digits."""


@dataclass(frozen=True, eq=False)
class Estimates:
    terms: list[str]
    values: Vector
    covariance: Covariance

    def functions(self, nodes: Mapping[str, Node], dropped: list[str]) -> tuple["Estimates", Matrix]:
        """The named functions of these estimates, and their Jacobian."""
        functions = CoefficientFunctions(list(nodes.values()), self.terms, dropped)
        values, jacobian = functions.values(self.values), functions.jacobian(self.values)
        errors = np.nan_to_num(self.covariance.std_errors)
        for name, value, slopes in zip(nodes, values, jacobian, strict=True):
            if not (np.isfinite(value) and np.isfinite(slopes).all()):
                raise Problem(
                    "invalid_values",
                    f"{quoted([name])} has no finite {'derivative' if np.isfinite(value) else 'value'} at the "
                    "estimates. Look for a division by 0, or the logarithm or root of a coefficient that is not "
                    "positive.",
                )
            if not (spread := np.abs(slopes) @ errors) < 1e150 or 0 < spread < 1e-150 or abs(value) > 1e300:
                raise Problem(
                    "invalid_values",
                    f"{quoted([name])} is too large or too small for its variance to be held. Rescale it.",
                )
        return Estimates(list(nodes), values, self.covariance.transformed(jacobian)), jacobian


def stored_estimates(context: Context, job: str, asker: str) -> Estimates:
    """From the job's table `vcov`. Where that has lost digits, the fit is rebuilt for its covariance in factors."""
    result, name = context.result(job), context.request(job).method
    if "vcov" not in result.tables:
        raise Problem(
            "invalid_request",
            f'"{asker}" needs estimates with a covariance, and this job of "{name}" has no table "vcov".',
        )
    if not result.estimates:
        raise Problem("invalid_request", f'"{asker}" needs estimates, and this model of "{name}" has no terms.')
    stored = _read(result)
    if not context.methods.gives(name, Fit) or _is_well_conditioned(stored.covariance):
        return stored
    try:
        fit = context.fit(job, Fit)
    except Problem as problem:
        if problem.code != "not_found":
            raise
        warn(
            "lost_digits",
            "The estimates are nearly collinear and the fit's dataset is gone, so standard errors from the stored "
            "covariance may be inexact. Fit again to be sure of them.",
        )
        return stored
    with collecting():
        return replace(stored, covariance=fit.covariance) if fit.terms == stored.terms else stored


def frequentist_request(preview: Preview, job: str, asker: str) -> Request:
    request = preview.request(job)
    if request.method == "bayes":
        raise Problem(
            "invalid_request",
            f'"{asker}" does not serve a Bayesian fit. For the posterior probability of a condition such as '
            '"a > b", ask "delta".',
        )
    return request


def _read(result: Result) -> Estimates:
    names, *columns = result.tables["vcov"].columns
    by_term = {row["term"]: row["estimate"] for row in result.estimates}
    terms, options = names.to_pylist(), dict(result.vcov or {})
    covariance = Covariance.of(np.array([each.to_numpy() for each in columns], float), options.pop("df", None), options)
    if clusters := options.get("clusters"):
        covariance = replace(covariance, most_rank=min(clusters.values()) - 1)
    return Estimates(terms, np.array([by_term[term] for term in terms], float), covariance)


def _is_well_conditioned(covariance: Covariance) -> bool:
    varying = np.flatnonzero(np.diag(covariance.meat))
    return bool((np.linalg.eigvalsh(covariance.meat[np.ix_(varying, varying)]) > _WELL_CONDITIONED).all())
