"""Degrees of freedom for functions of the coefficients of a fit whose covariance is CR2.

Each contrast c'b has degrees of freedom of its own (Satterthwaite, 1946; Bell and McCaffrey, 2002), which can be far
fewer than G − 1. A nonlinear function takes those of its gradient. R: `clubSandwich::linear_contrast`.
"""

from dataclasses import replace

import numpy as np

from estimation.contract.context import Context
from estimation.contract.fit import Fit
from estimation.covariance.estimate import estimate_covariance
from estimation.notices import collecting, warn
from estimation.numerics.arrays import Matrix, Vector
from estimation.postestimation.estimates import Estimates, FunctionsRequest, stored_estimates, unless_deleted
from estimation.regression.linear_fit import LinearFit


def with_satterthwaite_df(functions: Estimates, jacobian: Matrix, context: Context, job: str) -> Estimates:
    """Give each function of the job's estimates its own degrees of freedom, if the job's covariance is CR2."""
    if functions.covariance.options.get("type") != "cr2":
        return functions
    stored = context.result(job)
    term_df = np.array([row.get("df") or functions.covariance.df for row in stored.estimates], float)
    df = np.where(jacobian != 0, term_df, term_df.max()).min(axis=1)
    # A function of one term has that term's degrees of freedom, so only combinations need the data.
    combined = np.count_nonzero(jacobian, axis=1) > 1
    if combined.any():
        exact = unless_deleted(lambda: _contrast_df(context, job, jacobian[combined]))
        if exact is None:
            warn(
                "approximate_df",
                'Under "cr2" a combination of terms has degrees of freedom of its own, which only the original '
                "regression and its dataset can give. The smallest of its terms' degrees of freedom is used instead.",
            )
        else:
            df[combined] = exact
    return replace(functions, covariance=replace(functions.covariance, term_df=df))


def _contrast_df(context: Context, job: str, contrasts: Matrix) -> Vector | None:
    """Trace the contrasts back to the regression by the chain rule. None if the estimates come from no regression."""
    while isinstance(request := context.request(job), FunctionsRequest):
        job = request.fit
        contrasts = contrasts @ stored_estimates(context, job, request.method).functions(request.nodes())[1]
    fit = context.fit(job, Fit) if context.methods.gives(request.method, Fit) else None
    if not isinstance(fit, LinearFit):
        return None
    sandwich = replace(fit.sandwich, bread=contrasts @ fit.sandwich.bread, names=())
    with collecting():
        return estimate_covariance(sandwich, fit.vcov).term_df
