"""Two threats to a difference in differences that the checks of other regressions cannot see."""

from collections.abc import Callable
from functools import cache

import numpy as np

from estimation.contract.request import DataRequest
from estimation.covariance.options import ClusterOption
from estimation.design.sample import Sample
from estimation.language.tree import Name
from estimation.models.causal.adoption import Adoption
from estimation.models.causal.did.request import ATT, DidRequest
from estimation.models.causal.few_treated import check_treatment_regression
from estimation.models.causal.omitted_clusters import omitted_cluster
from estimation.notices import warn
from estimation.numerics.arrays import Mask, Vector
from estimation.numerics.distributions import two_sided_p
from estimation.numerics.groups import Groups
from estimation.regression.linear_fit import LinearFit

PRE_TREND_LEVEL = 0.01
"""The p-value below which pre-trends bring a warning, so that only one sound design in a hundred gets it."""
_MOST_ENTITIES = 5_000
"""Of a larger panel, about this many entities are searched for a trend."""
_FEWEST_ENTITIES = 8


def check_did_regression(request: DidRequest, fit: LinearFit, exposed: Mask, treated: Mask, controls: Mask) -> None:
    """Run the checks of a treatment regression, and look for groups that share their shocks over time.

    Net of the fixed effects, the treatment does not vary between such groups, so the shared checks pass them over.
    `exposed` marks the rows of the treated group, or in a panel the treated rows.
    """
    warned, sample, vcov = check_treatment_regression(request, fit, ATT, treated, controls), fit.sample, fit.vcov
    columns = vcov.by if isinstance(vcov, ClusterOption) else [request.index.entity] * request.is_panel
    is_covered = len(columns) > 1 or vcov.type in ("driscoll_kraay", "conley")
    if is_covered or warned & {"clustered_errors", "serial_correlation"} or not fit.covariance.std_errors.any():
        return
    units = sample.groups(Name.of(str(columns[0]))) if columns else Groups.of(np.arange(sample.n))
    scores, bread = fit.sandwich.scores, fit.sandwich.bread[fit.terms.index(ATT)]
    influences = cache(lambda: units.sum(scores.x @ (scores.rotation @ bread), scores.errors))
    warn_of_omitted_clusters(request, sample, units, exposed, influences)


def warn_of_omitted_clusters(
    request: DataRequest, sample: Sample, units: Groups, exposed: Mask, influences: Callable[[], Vector]
) -> None:
    """`influences` gives the influence on `att` of each of the `units`, which are taken to be independent."""
    exposure = units.mean(exposed.astype(float))
    if found := omitted_cluster(request, sample, units, exposure, influences):
        remedy = {"vcov": {"type": "cluster", "by": [found[0]]}}
        warn("clustered_errors", f"{found[1]} Cluster by that column.", remedy=remedy)


def warn_of_linear_pre_trend(adoption: Adoption, residuals: Vector) -> None:
    """For the estimators without terms for the periods before adoption, which have no test `pre_trends`.

    Each entity's residuals get a slope over the periods before the first adoption. Those slopes should be unrelated to
    how much of the time the entity is treated, by both a classical and a robust t test.
    """
    periods, codes, first = adoption.sample.periods, adoption.entities.codes, adoption.cohort_periods[0]
    rows = np.flatnonzero(periods < first)
    is_searched = np.zeros(adoption.entities.count, bool)
    is_searched[:: 1 + len(is_searched) // _MOST_ENTITIES] = True
    rows = rows[is_searched.take(codes.take(rows))]
    entities = Groups.of(codes[rows])
    times = (periods[rows] - first).astype(float)
    times -= entities.mean(times)[entities.codes]
    squares = entities.sum(times**2)
    if (count := int(np.count_nonzero(squares))) < _FEWEST_ENTITIES:
        return
    slopes = entities.sum(times, residuals[rows])[squares > 0] / squares[squares > 0]
    exposure = (adoption.treated_rows / adoption.entities.sizes)[codes[rows[entities.first_rows]]][squares > 0]
    x, y = exposure - exposure.mean(), slopes - slopes.mean()
    errors = y - x * (x @ y) / (x @ x)
    variance = max(x**2 @ errors**2, (x @ x) * np.mean(errors**2)) * count / (count - 2)
    if two_sided_p(x @ y / np.sqrt(variance), count - 2) < PRE_TREND_LEVEL:
        warn(
            "pre_trends",
            "Before any entity was treated, those that are treated later were already on another trend than their "
            'controls (p < 0.01), so part of the estimate may be that trend. Look at the plot "trends".',
        )
