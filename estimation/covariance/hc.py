"""The classical covariance, and the heteroskedasticity-consistent covariances HC0 to HC4.

    V = (X′X)⁻¹ [Σ ωᵢ eᵢ² xᵢxᵢ′] (X′X)⁻¹

ω is 1 for HC0 (White, 1980). It is n/(n − K), 1/(1 − h) and 1/(1 − h)² for HC1, HC2 and HC3 (MacKinnon and White,
1985), and 1/(1 − h)^min(4, nh/K) for HC4 (Cribari-Neto, 2004), where h is the row's leverage. R: `sandwich::vcovHC`.
Stata's `vce(robust)` is HC1.
"""

import numpy as np

from estimation.covariance.matrix import Covariance
from estimation.covariance.options import Hc, HcLeverage, Iid
from estimation.covariance.sandwich import Sandwich
from estimation.notices import warn
from estimation.numerics.tolerances import LEVERAGE_ONE


def classical(sandwich: Sandwich, option: Iid) -> Covariance:
    """σ²(X'X)⁻¹, for least squares."""
    n, k, errors = sandwich.n, sandwich.parameters, sandwich.scores.errors
    variance = errors @ errors / (n - k if option.small_sample else n)
    return Covariance(sandwich.bread, variance * np.eye(sandwich.bread.shape[1]), n - k, option.model_dump())


def heteroskedastic(sandwich: Sandwich, option: Hc) -> Covariance:
    """HC0 and HC1."""
    n, k = sandwich.n, sandwich.parameters
    factor = n / (n - k) if option.type == "hc1" else 1
    return Covariance(sandwich.bread, factor * sandwich.scores.outer(), n - k, option.model_dump())


def leverage_adjusted(sandwich: Sandwich, option: HcLeverage) -> Covariance:
    """HC2, HC3 and HC4: each squared score is divided by a power of 1 − h."""
    n, k, h = sandwich.n, sandwich.parameters, sandwich.leverages
    exponent = {"hc2": 1, "hc3": 2, "hc4": np.minimum(4, n * h / k)}[option.type]
    exact = h > LEVERAGE_ONE
    if exact.any():
        warn(
            "leverage_one",
            f"The model fits {exact.sum():,} of the rows exactly by construction (the first is row "
            f"{sandwich.sample.rows[exact][0] + 1}), so they add nothing to the {option.type} covariance. "
            "The standard error of a term that rests on such a row is too small.",
        )
    factors = np.where(exact, 0, np.where(exact, 1, 1 - h) ** (-np.asarray(exponent) / 2))
    return Covariance(sandwich.bread, sandwich.scores.outer(factors), n - k, option.model_dump())
