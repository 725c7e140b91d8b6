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
_FEWEST_GROUPS = 8
"""A column with fewer values is more likely an omitted category than a unit of sampling or treatment."""
_LEAST_BETWEEN_SHARE = 0.2
_LEAST_SCORE_SHARE = 0.01
"""Whole scores vary between groups far less than a regressor does: by about its share times that of the errors."""
_MOST_LINEAR_SHARE = 0.8


def absorbed_columns(fit: CheckedFit) -> list[str]:
    """The names, as a vcov's `by` takes them, of the fixed effects and of the categories among the regressors."""
    if fit.formula is None:
        return []
    categories = [
        (category_of(term[0])[0],)
        for term in fit.formula.regressors.terms
        if len(term) == 1 and is_categorical(term[0], fit.frame)
    ]
    names = ([node.name for node in term if isinstance(node, Name)] for term in (*fit.formula.effects, *categories))
    terms = zip(names, (*fit.formula.effects, *categories), strict=True)
    return ["^".join(parts) for parts, term in terms if len(parts) == len(term) and all(p in fit.frame for p in parts)]


def identifier_columns(fit: CheckedFit) -> Iterator[tuple[str, Groups, Mask]]:
    """The dataset's unused columns between whose groups some regressor varies, with those groups and those terms.

    A quantity such as age is no identifier. It shows as a regressor's group means being linear in its values.
    """
    a = fit.subsample.a
    squares, n = np.vecdot(a, a), a.shape[1]
    for name, column in islice(_unused_columns(fit), _MOST_CANDIDATES):
        groups = groups_of(column)
        if not _FEWEST_GROUPS <= groups.count <= 0.75 * n:
            continue
        by_chance = groups.count / n
        between = ((np.square(group_sums(groups, a)) / groups.sizes).sum(axis=1) / squares - by_chance) / (
            1 - by_chance
        )
        varies_between = between > (_LEAST_BETWEEN_SHARE if fit.has_residuals else _LEAST_SCORE_SHARE)
        if column.is_numeric:
            values = np.nan_to_num(column.numbers(name) - np.nanmean(column.numbers(name)))
            varies_between &= np.square(a @ values) / (squares * (values @ values)) < _MOST_LINEAR_SHARE * between
        if varies_between.any():
            yield name, groups, varies_between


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
