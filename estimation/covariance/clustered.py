"""The cluster-robust covariance CR1 (Liang and Zeger, 1986), in one to three dimensions.

    V = G/(G − 1) · (n − 1)/(n − K) · (X′X)⁻¹ [Σ S_g S_g′] (X′X)⁻¹

S_g is the sum of the scores in cluster g. Multiway clustering adds and subtracts the matrices of the clusterings and of
their intersections (Cameron, Gelbach and Miller, 2011). R: `fixest::feols(cluster = )`. Stata: `vce(cluster)`.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from estimation.covariance.matrix import Covariance
from estimation.covariance.options import Cluster, ClusterOption
from estimation.covariance.sandwich import Sandwich, Scores
from estimation.design.sample import Sample
from estimation.errors import Problem, quoted
from estimation.language.tree import Name
from estimation.notices import warn
from estimation.numerics.arrays import Matrix
from estimation.numerics.fixed_effects.projection import FixedEffects
from estimation.numerics.groups import Groups

FEW_CLUSTERS = 40
"""With fewer clusters, tests that use CR1 commonly reject too often."""


def clustered(sandwich: Sandwich, option: Cluster) -> Covariance:
    """Inference uses t(G − 1), where G is the smallest number of clusters."""
    return jointly_clustered([sandwich], option)


def jointly_clustered(sandwiches: Sequence[Sandwich], option: Cluster) -> Covariance:
    """For the estimates of several equations on the same rows, with the first one's small-sample factor."""
    clusterings = read_clusters(sandwiches[0].sample, option)
    groupings, meats = list(clusterings.values()), []
    for subset in (subset for size in (1, 2, 3) for subset in combinations(groupings, size)):
        groups = reduce(Groups.cross, subset)
        totals = np.hstack([each.scores.totals(groups) for each in sandwiches])
        meats.append((-1) ** (len(subset) + 1) * (totals.T @ totals))
    g = min(groups.count for groups in groupings)
    meat = np.sum(meats, axis=0) * (cluster_factor(sandwiches[0], groupings) if option.small_sample else 1.0)
    bread, several = block_diag(*(each.bread for each in sandwiches)), len(groupings) > 1
    return Covariance(bread, meat, g - 1, describe(option, clusterings), most_rank=g - 1, may_be_indefinite=several)


def cluster_meat(scores: Scores | Matrix, groups: Groups) -> Matrix:
    """Σ S_g S_g', where S_g is the total of the scores in cluster g."""
    totals = scores.totals(groups) if isinstance(scores, Scores) else groups.sum(scores)
    return totals.T @ totals


def cluster_factor(sandwich: Sandwich, clusterings: list[Groups]) -> float:
    """G/(G − 1) · (n − 1)/(n − K*). Fixed effects nested in a clustering do not count in K*, but their slopes do."""
    n, k, g = sandwich.n, sandwich.parameters, min(groups.count for groups in clusterings)
    if sandwich.absorbed is not None:
        effects = sandwich.absorbed.effects
        crossing = [levels for levels in effects.intercept_sets if not any(map(levels.nested_in, clusterings))]
        if len(crossing) < len(effects.intercept_sets):
            k += max(FixedEffects(crossing).parameters, 1) + effects.slope_parameters - effects.parameters
    return g / (g - 1) * (n - 1) / (n - k)


def read_clusters(sample: Sample, option: ClusterOption) -> dict[str, Groups]:
    """The clusters of each column in `by`. A single cluster is refused, and fewer than 40 bring a warning."""
    clusterings = {name: sample.groups(Name.of(name)) for name in option.by}
    name, count = min(((name, groups.count) for name, groups in clusterings.items()), key=lambda pair: pair[1])
    if count < 2:
        raise Problem(
            "too_few_clusters",
            f"All {sample.n:,} rows used have the same {quoted([name])}, and clustered errors need two clusters or "
            "more. Cluster by another column.",
        )
    if count < FEW_CLUSTERS:
        warn("few_clusters", f"{quoted([name])} has only {count} clusters, so tests may reject too often.")
    return clusterings


def describe(option: ClusterOption, clusterings: dict[str, Groups]) -> dict[str, object]:
    """The option and its counts of clusters, as the result's `vcov` shows them."""
    return option.model_dump() | {"clusters": {name: groups.count for name, groups in clusterings.items()}}
