"""Dependence within groups of rows that the covariance does not allow for.

The groups are the entities of the index (`serial_correlation`), its periods (`cross_sectional_dependence`), squares
larger than Conley's cutoff (`cutoff_too_short`), and the fixed effects, the categories and any column of the dataset
that looks like an identifier (`clustered_errors`). Each grouping gets two tests:

- The score-variance test of MacKinnon, Nielsen and Webb (2023) compares each term's variance clustered by the groups
  with its variance clustered more finely. It finds dependence of any form.
- Moulton's (1986) factor, 1 + ρ(Σ_g(Σa)²/Σa² − 1), uses the residuals' correlation ρ within groups. It draws on all
  groups, so it has power even for a term that rests on a few.

Entities also get Wooldridge's test for serial correlation.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimation.covariance.clustered import FEW_CLUSTERS
from estimation.covariance.conley import grid_cells
from estimation.covariance.options import Conley
from estimation.errors import quoted
from estimation.numerics.arrays import Mask, Matrix, Vector
from estimation.numerics.groups import Groups
from estimation.regression.checks.checked_fit import CheckedFit, Influence, group_sums
from estimation.regression.checks.effective_clusters import intraclass_correlation
from estimation.regression.checks.identifiers import absorbed_columns, identifier_columns
from estimation.regression.checks.ordering import grouped_rows, ordered_rows
from estimation.regression.checks.remedies import PREWHITENED, Remedy, cluster_by, warn_with_remedy
from estimation.regression.checks.size import MOST_VARIANCE_RATIO
from estimation.regression.wooldridge import wooldridge_test

_LEVEL = 0.025
"""The level of the score-variance tests of all groupings and terms together."""
_STRICT_LEVEL = 0.005
"""The level of each test on the residuals, which has power to spare."""
_LEAST_AUTOCORRELATION = 0.1
_FEWEST_ENTITIES, _LONG_SERIES = 10, 30
"""A panel of fewer entities with this many periods gets Newey-West as its remedy, and not clustering."""
_CELL_CUTOFFS = 4
"""The side of a square, in cutoffs."""


@dataclass(frozen=True, eq=False)
class Grouping:
    """A column's groups, among some rows of the fit."""

    name: str
    influence: Influence
    groups: Groups
    only: Mask | None = None
    """The terms that may be flagged, if not all."""


def check_omitted_clusters(fit: CheckedFit) -> bool:
    """Warn of the first grouping that matters, and say whether there was one."""
    if _check_wooldridge(fit) or _check_cutoff(fit):
        return True
    groupings = [each for each in _groupings(fit) if _is_uncovered(fit, each)]
    for grouping in groupings:
        if (flagged := _understated(fit, grouping, _LEVEL / len(groupings))).any():
            _warn(fit, grouping, fit.names(flagged))
            return True
    return False


def _groupings(fit: CheckedFit) -> Iterator[Grouping]:
    index, kind, absorbed = fit.frame.index, fit.vcov["type"], absorbed_columns(fit)
    fewest = {} if kind == "conley" else {name: count for name, count in absorbed.items() if name != index.time}
    declared = [index.entity, None if kind in ("driscoll_kraay", "conley") else index.time]
    for name in dict.fromkeys([*declared, *fewest]):
        if name is not None and name not in fit.clusters:
            influence, groups = grouped_rows(fit, name)
            if name in declared or groups.count >= fewest[name]:
                yield Grouping(name, influence, groups)
    # Such groups may be fitted in a batch, which cannot search each one's columns.
    may_be_batched = fit.request.by and not (index.columns or fit.clusters or fit.sandwich.absorbed)
    if (fit.assumes_independence or fit.clusters) and not may_be_batched:
        for name, groups, varies_between in identifier_columns(fit):
            yield Grouping(name, fit.subsample, groups, varies_between)


def _is_uncovered(fit: CheckedFit, grouping: Grouping) -> bool:
    """Whether the groups hold pairs of rows that the covariance takes to be independent."""
    groups, rows = grouping.groups, grouping.influence.rows
    return 1 < groups.count < len(rows) and not any(groups.nested_in(fit.groups(name, rows)) for name in fit.clusters)


def _understated(fit: CheckedFit, grouping: Grouping, level: float) -> Mask:
    """The terms whose variance is clearly larger once the dependence within the groups is counted."""
    influence, groups, sandwich = grouping.influence, grouping.groups, fit.sandwich
    a, e, reported = influence.a, influence.e, fit.reported_variances * influence.share
    units = groups.cross(fit.groups(fit.clusters[0], influence.rows)) if fit.clusters else None
    if units is not None and units.count == len(e):
        units = None
    coarse, fine, df = _variances(a * e, groups, units)
    if units is None:
        fine *= sandwich.n / (sandwich.n - sandwich.parameters)
    overlaps = not (fit.assumes_independence or fit.clusters) and grouping.name != fit.frame.index.time
    if overlaps:  # a kernel covers some of the pairs already
        fine = np.maximum(fine, reported)
    if fit.vcov["type"] == "driscoll_kraay":  # the reported variance is itself noisy
        p_values = special.fdtrc(df, len(sandwich.period_totals[0]) / (fit.vcov["lags"] + 1), coarse / fine)
    else:
        p_values = special.chdtrc(df, df * coarse / fine)
    flagged = (p_values < level / len(a)) & (1 + (coarse - fine) / reported > MOST_VARIANCE_RATIO)
    if fit.has_residuals and units is None and not overlaps:
        clustered, independent, df = _variances(e[None], groups, None)
        if special.chdtrc(df, df * clustered / independent)[0] < _STRICT_LEVEL:
            pairs = np.square(group_sums(groups, a)).sum(axis=1) - np.vecdot(a, a)
            excess = intraclass_correlation(e, groups) * np.mean(e * e) * pairs
            flagged |= 1 + excess / reported > MOST_VARIANCE_RATIO
    return flagged if grouping.only is None else flagged & grouping.only


def _variances(scores: Matrix, groups: Groups, units: Groups | None) -> tuple[Vector, Vector, Vector]:
    """For each row of scores: its variance clustered by the groups, and by the units within them, or by none.

    If the units are independent, the ratio is about χ²(ν)/ν. The third value is that ν.
    """
    if units is not None:
        scores, groups = group_sums(units, scores), groups.take(units.first_rows)
    squares = np.square(scores)
    by_group, fine = group_sums(groups, squares), squares.sum(axis=1)
    df = fine**2 / (np.vecdot(by_group, by_group) - np.vecdot(squares, squares))
    return np.square(group_sums(groups, scores)).sum(axis=1), fine, df


def _check_wooldridge(fit: CheckedFit) -> bool:
    """Residuals are demeaned by entity first, so the test is the same whether or not the model has entity effects."""
    entity = fit.frame.index.entity
    ignores_time = fit.assumes_independence or fit.clusters
    if entity is None or entity in fit.clusters or not (ignores_time and fit.has_residuals):
        return False
    ordered = ordered_rows(fit)
    assert ordered is not None
    entities, e = ordered.entities, ordered.influence.e
    grouping = Grouping(entity, ordered.influence, entities)
    if not _is_uncovered(fit, grouping):
        return False
    test = wooldridge_test(e - entities.mean(e)[entities.codes], entities, ordered.order, [entities])
    # With few entities the clustered standard error is unreliable, and the classical one serves as a floor.
    excess = test.rho - test.null_rho
    if not (
        excess > _LEAST_AUTOCORRELATION and min(test.t, excess * np.sqrt(test.pairs)) > -special.ndtri(_STRICT_LEVEL)
    ):
        return False
    _warn(fit, grouping, [])
    return True


def _check_cutoff(fit: CheckedFit) -> bool:
    if fit.vcov["type"] != "conley":
        return False
    option, influence = Conley.model_validate(fit.vcov), fit.subsample
    cells = grid_cells(fit.sandwich.sample, option, influence.rows, _CELL_CUTOFFS)
    if option.lags is not None:
        cells = cells.cross(fit.groups(str(fit.frame.index.time), influence.rows))
    if not (flagged := _understated(fit, Grouping("", influence, cells), _LEVEL)).any():
        return False
    field = "cutoff" if option.axes else "cutoff_km"
    wider = fit.vcov | {field: 3 * fit.vcov[field]}
    warn_with_remedy(
        fit.request,
        "cutoff_too_short",
        f"The errors are correlated well beyond the cutoff, so the standard error of {quoted(fit.names(flagged))} is "
        "too small.",
        fit.names(flagged),
        Remedy("Use a larger cutoff.", {"vcov": wider}),
    )
    return True


def _warn(fit: CheckedFit, grouping: Grouping, terms: list[str]) -> None:
    name, index, rows = grouping.name, fit.frame.index, grouping.influence.rows
    if name == index.entity:
        code, cause = "serial_correlation", f"The errors of each {quoted([name])} are correlated over time"
    elif name == index.time:
        code, cause = "cross_sectional_dependence", f"The rows of each {quoted([name])} share shocks"
    else:
        code, cause = "clustered_errors", f"The errors are correlated within the groups of {quoted([name])}"
    kept = [each for each in fit.clusters if not fit.groups(each, rows).nested_in(grouping.groups)]
    if fit.vcov["type"] == "driscoll_kraay" and name == index.entity:
        kept = [str(index.time)]
    elif fit.vcov["type"] == "newey_west" and name == index.time and index.entity is not None:
        kept = [index.entity]
    whose = f"standard error of {quoted(terms)} is" if terms else "standard errors are likely"
    count = grouping.groups.count if grouping.influence is fit.subsample else FEW_CLUSTERS  # a window means many
    has_few_series = name == index.entity and count < _FEWEST_ENTITIES and fit.assumes_independence
    is_long_panel = has_few_series and len(rows) >= _LONG_SERIES * count
    warn_with_remedy(
        fit.request,
        code,
        f'{cause}, which this "{fit.vcov["type"]}" covariance does not allow for, so the {whose} too small.',
        terms,
        *([Remedy('Use the vcov "newey_west".', {"vcov": PREWHITENED})] if is_long_panel else []),
        *cluster_by([*kept, name], count, fit.allows_leverages),
    )
