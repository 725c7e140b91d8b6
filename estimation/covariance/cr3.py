"""The cluster jackknife CR3 (MacKinnon, Nielsen and Webb, 2023), for OLS and 2SLS.

    V = (G − 1)/G · Σ (b₋g − b)(b₋g − b)′

b₋g is the estimate without cluster g. It needs no refit: the cluster's share is subtracted from the cross-products. For
demeaned columns V that share is V_g′(I − H_gg)⁺V_g, with H the hat matrix of the fixed effects' dummies, so the effects
are in effect estimated again too. R: `sandwich::vcovJK(center = "estimate")`. Stata: `vce(jackknife, mse)`.
"""

import numpy as np
from scipy.linalg import solve_triangular

from estimation.covariance.clustered import describe, read_clusters
from estimation.covariance.hat_blocks import ClusterBatch, ClusteredRows
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import FewClusters
from estimation.covariance.sandwich import Sandwich
from estimation.errors import Problem, quoted
from estimation.language.column import label_text
from estimation.language.tree import Name
from estimation.numerics.arrays import Cube, Indices, Mask, Matrix, Vector, side_by_side
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.linalg.least_squares import independent_columns, least_squares, triangular_factor
from estimation.numerics.linalg.matrix_powers import dense_power
from estimation.numerics.threads import parallel_map
from estimation.numerics.tolerances import COLLINEAR

_NEARLY_SINGULAR = 1e-6
"""Where the other clusters hold less than this of the variance in some direction, subtracting loses too many digits."""


def cr3(sandwich: Sandwich, option: FewClusters) -> Covariance:
    """A cluster without which the cross-products are nearly singular is refitted from the rows."""
    clusterings = read_clusters(sandwich.sample, option)
    (clusters,), scores, stage = clusterings.values(), sandwich.scores, sandwich.first_stage
    errors, g = scores.errors[:, None], clusters.count
    targets = errors if stage is None else np.hstack([stage.regressors @ stage.second_rotation, errors])
    rows = ClusteredRows.of(scores.x, (stage or scores).rotation, targets, clusters, sandwich.absorbed)
    whole, changes = rows.q.T @ rows.targets, np.empty((g, scores.rotation.shape[1]))

    def leave_out(batch: ClusterBatch) -> None:
        q = batch.of(rows.q)
        adjusted = rows.blocks(q, batch, effects_only=True).power(-1).swapaxes(1, 2)
        shares, left = adjusted @ q, whole - adjusted @ batch.of(rows.targets)
        solved, nearly_singular = dense_power(shares, left, -1), _is_nearly_singular(shares)
        if stage is not None:
            normal = left[:, :, :-1].swapaxes(1, 2) @ solved
            lost = np.eye(normal.shape[1]) - normal[:, :, :-1]
            solved, nearly_singular = (
                dense_power(lost, normal[:, :, -1:], -1),
                nearly_singular | _is_nearly_singular(lost),
            )
        changes[batch.clusters] = np.where(nearly_singular[:, None], np.nan, solved[:, :, 0])

    parallel_map(leave_out, rows.batches(), numbers=rows.q.size)
    for cluster in np.flatnonzero(np.isnan(changes[:, 0])):
        changes[cluster] = _refitted(sandwich, clusters.codes != cluster, option.by[0])
    meat = (g - 1) / g * changes.T @ changes
    return Covariance(sandwich.bread, meat, g - 1, describe(option, clusterings), most_rank=g - 1)


def _is_nearly_singular(shares: Cube) -> Mask:
    """Whether I − share is nearly singular. The Frobenius norm rules out most clusters without an eigenvalue."""
    nearly_singular = np.einsum("gij,gij->g", shares, shares) > 0.9
    nearly_singular[nearly_singular] = np.linalg.eigvalsh(shares[nearly_singular])[:, -1] > 1 - _NEARLY_SINGULAR
    return nearly_singular


def _refitted(sandwich: Sandwich, kept: Mask, by: str) -> Vector:
    """b₋g − b from the rows themselves, in the coordinates of the scores."""
    scores, stage = sandwich.scores, sandwich.first_stage
    x, rotation = (scores.x, scores.rotation) if stage is None else (stage.regressors, stage.second_rotation)
    least = COLLINEAR if sandwich.absorbed is None or not sandwich.absorbed.levels else 100 * COLLINEAR
    q, targets = _demeaned_again(sandwich, kept, scores.x), _demeaned_again(sandwich, kept, x, scores.errors)
    q = q[:, independent_columns(q, least * np.linalg.norm(scores.x, axis=0))]
    projected = triangular_factor(q, targets)[:, q.shape[1] :]
    projected[q.shape[1] :] = 0
    solution = least_squares(projected[:, :-1], projected[:, -1], least * np.linalg.norm(x, axis=0))
    if len(solution.kept) < x.shape[1]:
        raise _not_identified_without(
            sandwich, np.setdiff1d(np.arange(x.shape[1]), solution.kept), by, np.flatnonzero(~kept)
        )
    return solve_triangular(rotation, solution.coefficients)


def _demeaned_again(sandwich: Sandwich, kept: Mask, *blocks: Vector | Matrix) -> Matrix:
    """The rows kept, net of the fixed effects as those rows alone estimate them."""
    columns = np.asfortranarray(side_by_side(*blocks)[kept])
    if (absorbed := sandwich.absorbed) is not None and not absorbed.effects.slope_parameters:  # slopes are nested
        weights = None if absorbed.weights is None else absorbed.weights[kept]
        roots = 1.0 if weights is None else np.sqrt(weights)[:, None]
        columns /= roots
        FixedEffects([levels.take(kept) for levels in absorbed.effects.sets]).weighted(weights).demean(columns)
        columns *= roots
    return columns


def _not_identified_without(sandwich: Sandwich, columns: Indices, by: str, rows: Indices) -> Problem:
    label = label_text(sandwich.sample.column(Name.of(by)).take(rows[:1]).labels()[0])
    terms = quoted(sandwich.names[j] for j in columns) if sandwich.names else "a term"
    return Problem(
        "not_identified",
        f'Without the cluster {quoted([label])} of {quoted([by])}, {terms} cannot be estimated, and "cr3" leaves out '
        'each cluster in turn. Absorb dummies for the clusters as fixed effects, after "|", or use the vcov "cr2".',
    )
