"""The effective number of clusters of each term (Carter, Schnepel and Steigerwald, 2017): `few_treated_clusters`.

    G* = (Σγ_g)²/Σγ_g²,   γ_g = (1 − ρ)Σa² + ρ(Σa)²

γ_g is cluster g's contribution to the term's variance if errors have the correlation ρ within clusters. G* is G where
all clusters contribute equally, and near 1 for a policy that one state adopted. Stata: `summclust`.
"""

import numpy as np

from estimation.errors import quoted
from estimation.language.tree import Name, spell
from estimation.notices import THIS_JOB, add_remedy
from estimation.numerics.arrays import Vector
from estimation.numerics.groups import Groups
from estimation.regression.checks.checked_fit import CheckedFit, Influence, group_sums
from estimation.regression.checks.remedies import Remedy, cluster_by, first_supported, warn_with_remedy

_FEWEST = {"cluster": 8.5, "driscoll_kraay": 8.5, "cr3": 5.0, "cr2": 3.5}
"""For each covariance, the G* below which a 5% test rejects more than about 10% of the time."""
_LEAST_SHARE = 1 / 4
"""A normal regressor that is constant within equal clusters has G* = G/3. `few_clusters` covers a small G."""


def check_effective_clusters(fit: CheckedFit) -> None:
    kind = fit.vcov["type"]
    if kind not in _FEWEST:
        return
    counts = fit.vcov["clusters"] if fit.clusters else {str(fit.frame.index.time): len(fit.sandwich.period_totals[0])}
    cr2 = None
    if len(fit.clusters) == 1 and fit.allows_leverages:
        cr2 = first_supported(fit.request, cluster_by(fit.clusters, 0)[:1])
    if cr2 is not None and kind == "cluster":
        add_remedy("few_clusters", cr2.advice, cr2.changes)
    for name, count in counts.items():
        effective = np.empty(len(fit.positions))
        for rows in fit.representative():
            effective[rows.terms] = effective_clusters(rows, fit.groups(name, rows.rows), fit.has_residuals)
        if not (flagged := effective < min(_FEWEST[kind], _LEAST_SHARE * count)).any():
            continue
        terms, least, remedies = fit.names(flagged), effective[flagged].min(), []
        if cr2 is not None:  # the linear methods, which support the wild bootstrap too
            remedies = [cr2] if least >= _FEWEST["cr2"] else _wild_test(fit, terms[0])
        warn_with_remedy(
            fit.request,
            "few_treated_clusters",
            f"The estimate of {quoted(terms)} rests on few of the {count:,} clusters of {quoted([name])}, as when few "
            f"are treated or one is very large: effectively {least:.1f}. Its standard error is likely too small.",
            terms,
            *remedies,
        )


def effective_clusters(influence: Influence, clusters: Groups, has_residuals: bool = True) -> Vector:
    """G* for each term."""
    rho = np.clip(intraclass_correlation(influence.e, clusters), 0, 1) if has_residuals else 0
    squares, totals = group_sums(clusters, np.square(influence.a)), group_sums(clusters, influence.a)
    gamma = (1 - rho) * squares + rho * np.square(totals)
    return gamma.sum(axis=1) ** 2 / np.vecdot(gamma, gamma)


def intraclass_correlation(errors: Vector, groups: Groups) -> float:
    """The mean product of two residuals of one group, over the mean squared residual."""
    totals, squares, pairs = groups.sum(errors), errors @ errors, groups.sizes @ (groups.sizes - 1)
    return float((totals @ totals - squares) / pairs / (squares / len(errors))) if pairs and squares else 0.0


def _wild_test(fit: CheckedFit, term: str) -> list[Remedy]:
    advice = 'The method "wild_cluster_test" is safer, though with one or two such clusters it has little power.'
    test = {"method": "wild_cluster_test", "fit": THIS_JOB, "null": f"{spell(Name(term, backticks=True))} = 0"}
    return [] if fit.request.by else [Remedy(advice, test)]
