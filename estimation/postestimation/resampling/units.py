"""The units that are drawn whole: clusters, periods in time order, and blocks of neighboring places."""

import numpy as np

from estimation.contract.fit import Fit, RowsFit
from estimation.contract.result import Json
from estimation.covariance.options import AnyVcov, ClusterOption, NeweyWest
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import Name
from estimation.numerics.arrays import Indices
from estimation.numerics.groups import Groups
from estimation.numerics.neighbors import Places
from estimation.postestimation.complete_values import require_values

_BLOCK_WIDTHS = (4, 3, 2, 1)
"""In cutoffs. A wider block separates fewer neighbors, but leaves fewer blocks to draw."""
_ENOUGH_BLOCKS = 20


def cluster_columns(vcov: Json | None) -> list[str]:
    """The columns by which a result's `vcov` is clustered."""
    return list((vcov or {}).get("by") or [])


def default_cluster_columns(fit: Fit, vcov: AnyVcov) -> list[str]:
    """The fit's one clustering; else the groups that its model keeps whole; else none, or its several clusterings."""
    columns = list(vcov.by) if isinstance(vcov, ClusterOption) else []
    if len(columns) == 1:
        return columns
    if grouping := getattr(fit, "resampling_column", None):
        return [grouping]
    is_panel = isinstance(fit, RowsFit) and fit.is_panel
    if is_panel or (isinstance(vcov, NeweyWest) and fit.sample.timeline.entities.count > 1):
        return [str(fit.sample.frame.index.entity)]
    return columns


def require_one_column(named: str | None, defaults: list[str]) -> str:
    if named is None and len(defaults) != 1:
        cause = f"is clustered by {quoted(defaults)}" if defaults else "has no clusters"
        raise Problem("invalid_request", f'The fit {cause}. Name the one column to draw by in "cluster".')
    return defaults[0] if named is None else named


def drawn_clusters(sample: Sample, column: str) -> Groups:
    require_values(sample, Name.of(column))
    clusters = sample.levels(Name.of(column))[0]
    if clusters.count < 2:
        raise Problem(
            "too_few_clusters", f"{quoted([column])} has one value in the fit's rows: there is nothing to draw."
        )
    return clusters


def time_order(sample: Sample) -> Indices:
    """The positions of a single entity's rows, earliest first."""
    index = sample.frame.index
    for column in index.columns:
        require_values(sample, column)
    if sample.timeline.entities.count > 1:
        raise Problem(
            "invalid_request",
            f'The scheme "block" is for one series, or for a fit with the vcov "driscoll_kraay" or "conley", and '
            f'{quoted([index.entity])} has several values. Use "cluster".',
        )
    sample.timeline.require_unique()
    return sample.timeline.order


def spatial_blocks(places: Places) -> tuple[Groups, int]:
    """The occupied cells of a grid, and their width in cutoffs: the widest that leaves enough of them.

    The grid follows the points' principal axes, so that it lies flat on a region of the globe.
    """
    points = places.points - places.points.mean(axis=1, keepdims=True)
    if places.angle:
        points = np.linalg.eigh(points @ points.T)[1].T @ points
    points -= points.min(axis=1, keepdims=True)
    for width in _BLOCK_WIDTHS:
        cells = Groups.single(points.shape[1])
        for axis in points:
            cells = cells.cross(Groups.of(np.floor(axis / (width * places.reach))))
        if cells.count >= _ENOUGH_BLOCKS:
            break
    if cells.count < 2:
        raise Problem(
            "too_few_clusters",
            "All the fit's rows lie in one block as wide as the cutoff, so there is nothing to draw. Fit with a "
            "smaller cutoff.",
        )
    return cells, width
