"""Columns that may identify groups of rows, although the request does not cluster by them."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa

from estimation.design.arrow_columns import stored_column
from estimation.design.matrix import is_categorical
from estimation.language.column import Column
from estimation.language.formula import category_of
from estimation.language.tree import Name, names_in
from estimation.numerics.arrays import Mask
from estimation.numerics.groups import Groups
from estimation.regression.checks.checked_fit import CheckedFit, group_sums, groups_of

_MOST_COLUMNS = 200
_MOST_CANDIDATES = 12
FEWEST_CATEGORY_LEVELS = 13
"""A category among the regressors is taken for a grouping if it has more levels than there are months."""
_FEWEST_ABSORBED_LEVELS = 5
_FEWEST_ROWS = 50
_FEWEST_GROUPS = 8
"""A column with fewer values is more likely an omitted category than a unit of sampling or treatment."""
_FEWEST_TREATED_GROUPS = 4
"""The same for a column within whose groups a regressor is constant."""
_LEAST_BETWEEN_SHARE = 0.2
_LEAST_SCORE_SHARE = 0.01
"""Whole scores vary between groups far less than a regressor does: by about its share times that of the errors."""
_GROUP_LEVEL = 0.95
"""A regressor with this share of its variance between the groups is all but constant within them."""
_MOST_LINEAR_SHARE = 0.5
_MOST_LINEAR_SHARE_OF_STEP = 0.8
"""A treatment of the lower half of the identifiers is a step, of which a line explains three quarters."""


def absorbed_columns(fit: CheckedFit) -> dict[str, int]:
    """The fixed effects and the categories among the regressors, named as a vcov's `by` takes them.

    Each comes with the fewest levels at which it counts as a grouping.
    """
    if fit.formula is None:
        return {}
    singles = (term[0] for term in fit.formula.regressors.terms if len(term) == 1)
    sets = {(category_of(node)[0],): FEWEST_CATEGORY_LEVELS for node in singles if is_categorical(node, fit.frame)}
    found = {}
    for term, fewest in [*sets.items(), *((term, _FEWEST_ABSORBED_LEVELS) for term in fit.formula.effects)]:
        if all(isinstance(node, Name) and node.name in fit.frame for node in term):
            found["^".join(names_in(node)[0] for node in term)] = fewest
    return found


def identifier_columns(fit: CheckedFit) -> Iterator[tuple[str, Groups, Mask]]:
    """The dataset's unused columns between whose groups some regressor varies, with those groups and those terms.

    A column with blanks is no identifier, and neither is a quantity such as age. That shows in group means, of a
    regressor or of the residuals, that are linear in its values.
    """
    n = len(fit.subsample.rows)
    if n < _FEWEST_ROWS or not (columns := list(islice(_unused_columns(fit), _MOST_CANDIDATES))):
        return
    series = np.vstack([fit.subsample.a, fit.subsample.e])
    squares = np.vecdot(series, series)
    for name, column in columns:
        groups = groups_of(column)
        if not _FEWEST_TREATED_GROUPS <= groups.count <= 0.75 * n or (
            column.missing is not None and column.missing.any()
        ):
            continue
        # The share of the variance that lies between the groups, less what chance would put there.
        explained = (np.square(group_sums(groups, series)) / groups.sizes).sum(axis=1) / squares
        between = (n * explained - groups.count) / (n - groups.count)
        least = (
            max(_LEAST_BETWEEN_SHARE, 3 * np.sqrt(2 * groups.count) / n) if fit.has_residuals else _LEAST_SCORE_SHARE
        )
        # The rare values in the tail of a count do not make it an identifier, so numbers go by their effective count.
        count = round(n**2 / float(groups.sizes @ groups.sizes)) if column.is_numeric else groups.count
        is_grouped = between[:-1] > (least if count >= _FEWEST_GROUPS else _GROUP_LEVEL)
        if column.is_numeric and is_grouped.any():
            values = np.nan_to_num(column.numbers(name) - np.nanmean(column.numbers(name)))
            linear = np.square(series @ values) / (squares * (values @ values))
            most = np.where(between > _GROUP_LEVEL, _MOST_LINEAR_SHARE_OF_STEP, _MOST_LINEAR_SHARE) * between
            is_grouped &= linear[:-1] < most[:-1]
            is_grouped &= not (fit.has_residuals and linear[-1] > _MOST_LINEAR_SHARE_OF_STEP * between[-1] > 0)
        if is_grouped.any():
            yield name, groups, is_grouped


def _unused_columns(fit: CheckedFit) -> Iterator[tuple[str, Column]]:
    """Stored columns of text, dates or whole numbers that the request does not name, in the subsample."""
    table, rows = fit.frame.table, fit.frame_rows(fit.subsample.rows)
    used = {name for node in fit.request.needs(fit.frame).variables for name in names_in(node)}
    used |= {*fit.request.columns, *absorbed_columns(fit), str(fit.frame.index.entity), str(fit.frame.index.time)}
    for name, stored in islice(zip(table.column_names, table.columns, strict=True), _MOST_COLUMNS):
        if name in used or pa.types.is_boolean(stored.type) or pa.types.is_null(stored.type):
            continue
        if not pa.types.is_floating(stored.type) or all(v is None or v.is_integer() for v in stored[:8].to_pylist()):
            yield name, stored_column(table.select([name]).take(rows), name)
