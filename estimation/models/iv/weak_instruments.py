"""Measures of the strength of the instruments, and the warning `weak_instruments`.

Π̂ holds the first-stage coefficients of the l excluded instruments in a basis that makes Z̃ orthonormal, with a column
for each of the m endogenous regressors. Stata: `ivreg2, first` and `weakivtest`.
"""

import numpy as np
from scipy.linalg import null_space

from estimation.contract.result import Json
from estimation.covariance.matrix import Covariance
from estimation.errors import quoted
from estimation.models.iv.equation import Equation
from estimation.models.iv.first_stage import FirstStages
from estimation.models.iv.stock_yogo import critical_values
from estimation.notices import warn
from estimation.numerics.arrays import Vector
from estimation.numerics.linalg.eigenvalues import smallest_generalized_eigenvalue
from estimation.regression.least_squares import auxiliary_covariance

_RULE_OF_THUMB = 10
"""Staiger and Stock's (1997) threshold for a first-stage F."""


def instrument_strength(stages: FirstStages, estimator: str) -> tuple[Json, bool]:
    """The statistics to report, and whether they show weak instruments, in which case it has warned."""
    equation, names = stages.equation, stages.equation.endogenous.names
    critical = critical_values(estimator, len(names), equation.instruments)
    statistics = {f"partial_r2[{name}]": share for name, share in zip(names, partial_r2(equation), strict=True)}
    statistics["cragg_donald"] = cragg_donald(equation)
    if len(names) == 1:
        statistics["effective_f"] = effective_f(stages)
        comparisons = [("effective first-stage F", statistics["effective_f"], float(_RULE_OF_THUMB))]
    else:
        statistics["kleibergen_paap"] = kleibergen_paap(stages)
        comparisons = [("Kleibergen-Paap F", statistics["kleibergen_paap"], critical.get("size_10", _RULE_OF_THUMB))]
        for position, name in enumerate(names):
            statistics[f"sanderson_windmeijer[{name}]"] = value = sanderson_windmeijer(stages, position)
            comparisons.append((f"Sanderson-Windmeijer F of {quoted([name])}", value, _RULE_OF_THUMB))
        if np.isnan(statistics["kleibergen_paap"]):  # a singular covariance, of which the first-stage tests warn
            comparisons.append(("Cragg-Donald statistic", statistics["cragg_donald"], _RULE_OF_THUMB))
    statistics |= {f"stock_yogo_{criterion}": value for criterion, value in critical.items()}
    low = [f"the {what} is {value:.3g}, below {least:g}" for what, value, least in comparisons if value < least]
    if low:
        results = "the test and the table" if len(names) == 1 else "the test"
        warn(
            "weak_instruments",
            f"The instruments are weak: {'; '.join(low[:3])}. The usual intervals and p-values cannot be trusted. "
            f'Use the Anderson-Rubin results, {results} "anderson_rubin", which hold however weak the instruments are.',
        )
    return statistics, bool(low)


def partial_r2(equation: Equation) -> Vector:
    """The R² of each column of Ỹ on Z̃."""
    explained = np.square(equation.first_stage_fitted[:, :-1]).sum(axis=0)
    return explained / (explained + np.square(equation.first_stage_residuals[:, :-1]).sum(axis=0))


def cragg_donald(equation: Equation) -> float:
    """Cragg and Donald's (1993) statistic: (n − L)/l times the smallest eigenvalue of (Y′MY)⁻¹Π̂′Π̂."""
    fitted, residuals = equation.first_stage_fitted[:, :-1], equation.first_stage_residuals[:, :-1]
    df = equation.n - equation.reduced_form.parameters
    return df / equation.instruments * smallest_generalized_eigenvalue(fitted, residuals)


def effective_f(stages: FirstStages) -> float:
    """Montiel Olea and Pflueger's (2013) effective F for one endogenous regressor: Π̂′Π̂/tr Var(Π̂)."""
    equation, (_, covariance) = stages.equation, stages.fits[0]
    variance = np.trace(_in_orthonormal_basis(equation, covariance).matrix)
    return float(np.square(equation.first_stage_fitted[:, 0]).sum() / variance)


def kleibergen_paap(stages: FirstStages) -> float:
    """Kleibergen and Paap's (2006) rk Wald statistic over l, which equals Cragg and Donald's under `iid`.

    It tests that Π has rank m − 1. With a the combination of the endogenous regressors that the instruments explain
    least, it is the Wald statistic of the part of Π̂a that is orthogonal to the fit of the other combinations.
    """
    equation = stages.equation
    fitted = equation.first_stage_fitted[:, :-1]
    orthonormal, triangle = np.linalg.qr(np.vstack([fitted, equation.first_stage_residuals[:, :-1]]))
    left, _, right = np.linalg.svd(orthonormal[: len(fitted)], full_matrices=False)
    weakest, orthogonal = np.linalg.solve(triangle, right[-1]).astype(float), null_space(left[:, :-1].T).T
    covariance = _combined_covariance(stages, weakest).transformed(orthogonal)
    return covariance.wald(orthogonal @ fitted @ weakest) / equation.instruments


def sanderson_windmeijer(stages: FirstStages, position: int) -> float:
    """Sanderson and Windmeijer's (2016) conditional F of one endogenous regressor.

    That regressor is regressed on the other endogenous ones by 2SLS. The statistic is the Wald statistic of the
    excluded instruments in the first stage of the residual, over l − m + 1.
    """
    fitted = stages.equation.first_stage_fitted[:, :-1]
    others = np.delete(fitted, position, axis=1)
    norms = np.linalg.norm(others, axis=0)
    combination = np.insert(-np.linalg.lstsq(others / norms, fitted[:, position])[0] / norms, position, 1)
    return _combined_covariance(stages, combination).wald(fitted @ combination) / (len(fitted) - others.shape[1])


def _combined_covariance(stages: FirstStages, combination: Vector) -> Covariance:
    """The covariance of Π̂a, for a combination a of the endogenous regressors."""
    equation = stages.equation
    errors = sum(weight * stage.residuals for weight, stage in zip(combination, equation.first_stages, strict=True))
    return _in_orthonormal_basis(equation, auxiliary_covariance(equation.moments(np.asarray(errors)), stages.option))


def _in_orthonormal_basis(equation: Equation, covariance: Covariance) -> Covariance:
    """From the covariance of the coefficients on Q to that of a column of Π̂."""
    return covariance.transformed(equation.r[equation.excluded, : equation.excluded.stop])
