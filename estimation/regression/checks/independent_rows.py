"""Checks of covariances that take the rows to be independent: `heteroskedasticity` and `high_leverage`.

They are functions of a few sums over the rows, and work elementwise, so they also apply to many fits at once.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from estimation.contract.request import DataRequest
from estimation.errors import quoted
from estimation.regression.checks.checked_fit import CheckedFit, Influence
from estimation.regression.checks.remedies import use_vcov, warn_with_remedy
from estimation.regression.checks.size import MOST_SIZE, MOST_VARIANCE_RATIO, expected_size

_HETEROSKEDASTICITY_LEVEL = 0.005
"""The nominal level for all terms together. The statistic is skewed, so the true level is about 2%."""
_LEVERAGE_EXPONENTS = {"hc0": 0, "hc1": 0, "hc2": 1, "hc3": 2, "newey_west": 0, "conley": 0}
"""The power of 1 − h by which each covariance divides a squared residual."""


@dataclass(frozen=True, eq=False)
class RowSums:
    """Sums over n rows of the powers of a and e: `a2e2` is Σa²e². The scales of a and e do not matter."""

    n: Any
    a2: Any
    a4: Any
    a6: Any
    a8: Any
    a2e2: Any
    e2: Any
    e4: Any

    @classmethod
    def of(cls, influence: Influence) -> "RowSums":
        a2, e2 = np.square(influence.a), np.square(influence.e)
        a4 = np.square(a2)
        powers = a2.sum(axis=1), a4.sum(axis=1), np.vecdot(a4, a2), np.vecdot(a4, a4)
        return cls(len(e2), *powers, a2 @ e2, e2.sum(), e2 @ e2)

    @property
    def variance_ratio(self) -> Any:
        """The robust variance over the classical one."""
        return self.n * self.a2e2 / (self.a2 * self.e2)

    @property
    def slope(self) -> Any:
        """Of e² on a²."""
        return (self.a2e2 - self.a2 * self.e2 / self.n) / (self.a4 - self.a2**2 / self.n)

    @property
    def z(self) -> Any:
        """√n times the correlation of e² with a²: White's (1980) test, in the one direction that affects this term."""
        return self.slope * np.sqrt(self.n * (self.a4 - self.a2**2 / self.n) / (self.e4 - self.e2**2 / self.n))


def check_independent_rows(fit: CheckedFit) -> None:
    kind = fit.vcov["type"]
    if not fit.is_least_squares or (kind != "iid" and kind not in _LEVERAGE_EXPONENTS):
        return
    flagged = np.zeros(len(fit.positions), bool)
    for influence in fit.representative():
        sums = RowSums.of(influence)
        if kind == "iid":
            flagged[influence.terms] = is_heteroskedastic(sums, len(flagged))
        else:
            flagged[influence.terms] = has_high_leverage(sums, kind, fit.sandwich.parameters, influence.share)
    if flagged.any() and kind == "iid":
        warn_heteroskedasticity(fit.request, fit.names(flagged), has_effects=fit.sandwich.absorbed is not None)
    elif flagged.any():
        warn_high_leverage(fit.request, fit.names(flagged), kind, _leverage_remedy(fit, kind))


def is_heteroskedastic(sums: RowSums, terms: Any) -> Any:
    """Whether the robust variance clearly exceeds the classical one, with Bonferroni's correction for the `terms`."""
    return (sums.variance_ratio > MOST_VARIANCE_RATIO) & (sums.z > -special.ndtri(_HETEROSKEDASTICITY_LEVEL / terms))


def has_high_leverage(sums: RowSums, kind: str, parameters: Any, share: float = 1.0) -> Any:
    """Whether a term rests on so few rows that its robust variance is too small and too noisy (Young, 2016).

    Row i contributes γ = a²σ² to the true variance, where σ² = α + βa² if the residuals clearly show that, and is
    constant otherwise. The effective number of rows is (Σγ)²/Σγ². The sums cover this `share` of all rows.
    """
    n, beta = sums.n / share, np.where(sums.z > 2, sums.slope, 0)
    alpha = np.maximum(sums.e2 - beta * sums.a2, 0) / sums.n
    total = alpha * sums.a2 + beta * sums.a4
    effective_rows = total**2 / (alpha**2 * sums.a4 + 2 * alpha * beta * sums.a6 + beta**2 * sums.a8) / share
    own_leverage = share * (alpha * sums.a4 + beta * sums.a6) / (total * sums.a2)
    # A residual's variance shrinks by 1 − h if errors are homoskedastic, and by (1 − h)² if its own error dominates.
    relative_variance = np.maximum(1 - own_leverage, 1 / n) ** (1.5 - _LEVERAGE_EXPONENTS[kind])
    if kind == "hc0":
        relative_variance = relative_variance * (1 - parameters / n)
    return expected_size(relative_variance, effective_rows, n - parameters) > MOST_SIZE


def warn_heteroskedasticity(request: DataRequest, terms: list[str], has_effects: bool = False) -> None:
    """With fixed effects the remedy is HC1, since HC3 overcorrects where they have few rows each."""
    warn_with_remedy(
        request,
        "heteroskedasticity",
        f"The errors are heteroskedastic, so the classical standard error of {quoted(terms)} is too small.",
        terms,
        use_vcov("hc1" if has_effects else "hc3"),
        use_vcov("hc1"),
    )


def warn_high_leverage(request: DataRequest, terms: list[str], kind: str, vcov: str | None = "hc3") -> None:
    """`vcov` is the covariance to suggest. A fit that uses HC3 already is told to use HC4."""
    warn_with_remedy(
        request,
        "high_leverage",
        f'The estimate of {quoted(terms)} rests on few rows for the parameters fitted, so its "{kind}" standard error '
        "tends to be too small.",
        terms,
        *([] if vcov is None else [use_vcov("hc4" if kind == "hc3" else vcov)]),
    )


def _leverage_remedy(fit: CheckedFit, kind: str) -> str | None:
    if kind == "hc0" and fit.sandwich.absorbed is not None:
        return "hc1"
    return "hc3" if kind.startswith("hc") and fit.allows_leverages else None
