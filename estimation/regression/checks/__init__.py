"""Checks that a fit's tests hold their size, so that a fit either does or says why not and what to run instead.

Each check looks for one reason why a nominal 5% test would reject a true null more than 10% of the time. It warns only
where the evidence is both statistically significant and large enough to matter. `bench/size` measures the result.
"""

from collections.abc import Sequence

from estimation.contract.request import DataRequest
from estimation.covariance.matrix import Covariance
from estimation.covariance.sandwich import Sandwich
from estimation.language.formula import Formula
from estimation.numerics.arrays import Vector
from estimation.regression.checks.checked_fit import CheckedFit
from estimation.regression.checks.effective_clusters import check_effective_clusters
from estimation.regression.checks.independent_rows import check_independent_rows
from estimation.regression.checks.lagged_outcome import check_lagged_outcome
from estimation.regression.checks.omitted_clusters import check_omitted_clusters
from estimation.regression.checks.time_series import check_time_series


def check_inference(
    request: DataRequest,
    sandwich: Sandwich,
    covariance: Covariance,
    terms: Sequence[str],
    *,
    formula: Formula | None = None,
    estimates: Vector | None = None,
    only: Sequence[int] | None = None,
    curvature: Vector | None = None,
    least_squares: bool = True,
    removes_entity_effects: bool = False,
) -> None:
    """Run every check that applies. Call it from a fit's `report`, once `covariance` has been computed.

    The bread has a row for each of the `terms`, and `only` gives the positions of those that matter. A likelihood model
    passes `least_squares=False`, and a GLM also its working weights as `curvature`. `removes_entity_effects` is for a
    model that does so without naming them in its `formula`. The check for a trend needs the `estimates`.
    """
    fit = CheckedFit(request, sandwich, covariance, terms, formula, estimates, only, curvature, least_squares)
    if not len(fit.positions):
        return
    check_effective_clusters(fit)
    check_independent_rows(fit)
    # Each of these causes also produces the symptoms of the later ones, so only the first is reported.
    if not (check_lagged_outcome(fit, removes_entity_effects) or check_omitted_clusters(fit)):
        check_time_series(fit)
