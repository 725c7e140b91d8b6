"""Finds clustering that an estimator with an influence function ignores, such as a policy set by states for counties.

    design effect = 1 + ρ (Σ_g (Σ a)² / Σ a² − 1)

This is Moulton's (1986) factor. A unit's influence is a·e, where a is positive for the treated and negative for the
controls, and ρ is the correlation of e within the groups g. `regression/checks` does the same for regressions.
"""

from collections.abc import Callable

import numpy as np

from estimation.contract.request import DataRequest
from estimation.covariance.matrix import Covariance
from estimation.covariance.sandwich import Sandwich, Scores
from estimation.design.sample import Sample
from estimation.errors import quoted
from estimation.language.tree import Name
from estimation.numerics.arrays import Mask, Vector
from estimation.numerics.groups import Groups
from estimation.regression.checks.checked_fit import CheckedFit, groups_of
from estimation.regression.checks.effective_clusters import intraclass_correlation
from estimation.regression.checks.identifiers import identifier_columns
from estimation.regression.checks.size import MOST_VARIANCE_RATIO

_CRITICAL_Z = 3.0
"""For the test that ρ is 0. It is strict because several columns are tried."""


def omitted_cluster(
    request: DataRequest, sample: Sample, units: Groups, exposure: Vector, influences: Callable[[], Vector]
) -> tuple[str, str] | None:
    """A column whose groups should be the clusters, and the sentence that says why.

    `units` groups the sample's rows into those that the covariance takes to be independent. Each unit has an entry in
    `exposure`, the share of its rows that are treated, and in `influences`, which most fits never need to compute.
    """
    first_rows = Sample(sample.frame, sample.rows[units.first_rows])
    for name in _candidates(request, first_rows, exposure):
        groups = groups_of(first_rows.column(Name.of(name)))
        if groups.count == units.count or Groups.of(exposure).nested_in(groups):
            continue  # The column is the unit itself, or only restates the timing of the treatment.
        design_effect, column = _design_effect(groups, exposure > 0, influences()), sample.column(Name.of(name))
        is_complete = column.missing is None or not column.missing.any()
        if design_effect > MOST_VARIANCE_RATIO and is_complete and units.nested_in(groups_of(column)):
            return name, (
                f"The errors are correlated within the groups of {quoted([name])}, which this covariance does not "
                f"allow for, so the true standard error is about {np.sqrt(design_effect):.1f} times the reported one."
            )
    return None


def _design_effect(groups: Groups, treated: Mask, influences: Vector) -> float:
    """Moulton's factor, or 1 unless the correlation is significant."""
    arms = Groups.of(treated)
    a = np.where(treated, 1, -1) * np.sqrt(arms.mean(influences**2))[arms.codes]
    rho = intraclass_correlation(np.divide(influences, a, out=np.zeros(len(a)), where=a != 0), groups)
    if not rho * np.sqrt(groups.sizes @ (groups.sizes - 1) / 2) > _CRITICAL_Z:
        return 1.0
    return float(1 + rho * (np.sum(groups.sum(a) ** 2) / (a @ a) - 1))


def _candidates(request: DataRequest, units: Sample, exposure: Vector) -> list[str]:
    """The entity, and the unused columns that look like identifiers of groups between which the treatment varies."""
    declared, x = [] if request.index.entity is None else [request.index.entity], exposure - exposure.mean()
    if request.by or not x.any():
        return declared
    one = np.eye(1)
    sandwich = Sandwich(one, Scores(x[:, None], np.ones(len(x)), one / np.linalg.norm(x)), units, 1)
    fit = CheckedFit(request, sandwich, Covariance.of(one), ["effect"], None, None, None, None, True)
    return declared + [name for name, *_ in identifier_columns(fit)]
