"""The clusters and the order in time that a fit's rows are drawn by."""

import numpy as np

from estimation.contract.result import Json
from estimation.design.frame import rows_with_values
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import Name
from estimation.numerics.arrays import Indices
from estimation.numerics.groups import Groups


def cluster_columns(vcov: Json | None) -> list[str]:
    """Those of a result's `vcov`."""
    return list((vcov or {}).get("by") or [])


def require_one_column(named: str | None, defaults: list[str]) -> str:
    if named is None and len(defaults) != 1:
        cause = f"is clustered by {quoted(defaults)}" if defaults else "has no clusters"
        raise Problem("invalid_request", f'The fit {cause}. Name the one column to draw by in "cluster".')
    return defaults[0] if named is None else named


def drawn_clusters(sample: Sample, column: str) -> Groups:
    _require_values(sample, column)
    clusters = sample.levels(Name.of(column))[0]
    if clusters.count < 2:
        raise Problem(
            "too_few_clusters", f"{quoted([column])} has one value in the fit's rows: there is nothing to draw."
        )
    return clusters


def time_order(sample: Sample) -> Indices:
    """The positions of a single entity's rows, earliest first."""
    index = sample.frame.index
    for column in filter(None, (index.entity, index.time)):
        _require_values(sample, column)
    if sample.timeline.entities.count > 1:
        raise Problem(
            "invalid_request",
            f'The scheme "block" is for one series, and {quoted([index.entity])} has several values. Use "cluster".',
        )
    sample.timeline.require_unique()
    return sample.timeline.order


def _require_values(sample: Sample, column: str) -> None:
    present = rows_with_values(sample.n, sample.column(Name.of(column)))
    if len(present) < sample.n:
        row = np.delete(sample.rows, present)[0] + 1
        raise Problem(
            "invalid_values",
            f'{quoted([column])} is missing in row {row}, which the fit used. Fit again without such rows, by "where".',
        )
