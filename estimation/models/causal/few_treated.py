"""A warning for treatment effects that rest on few clusters in one arm.

A cluster-robust variance learns each arm's noise from the spread between that arm's clusters. With few of them it is
far too small, however many the other arm has (Conley and Taber, 2011; MacKinnon and Webb, 2017).
"""

import numpy as np

from estimation.contract.request import DataRequest
from estimation.contract.result import Json
from estimation.covariance.options import AnyVcov, Cluster, ClusterOption
from estimation.design.sample import Sample
from estimation.errors import quoted
from estimation.language.tree import Name
from estimation.notices import THIS_JOB, add_remedy, collecting, warn
from estimation.numerics.arrays import Mask, Vector
from estimation.regression.checks import check_inference
from estimation.regression.linear_fit import LinearFit

FEW_IN_AN_ARM = 10
"""With fewer clusters than this in an arm, a test at 5% rejects a true null about twice as often, or more."""
FEW_EFFECTIVE_ROWS = 20
"""With fewer in an arm, a normal test with no small-sample factor rejects well above its level."""


def effective_count(sizes: Vector) -> float:
    """Kish's effective number of units, (Σ s)² / Σ s². It is their count if all are equally large."""
    return float(sizes.sum() ** 2 / (sizes @ sizes))


def check_treatment_regression(
    request: DataRequest, fit: LinearFit, term: str, treated: Mask, controls: Mask, *, shared: bool = True
) -> set[str]:
    """Count each arm's clusters, and run the `shared` checks of all regressions. Returns the codes that those warn."""
    if not fit.covariance.std_errors.any():
        return set()
    with collecting() as own:
        warn_of_few_clusters_in_an_arm(fit.sample, fit.vcov, treated, controls, *wild_bootstrap_remedy(term))
    with collecting() as others:
        if shared:
            check_inference(request, fit.sandwich, fit.covariance, fit.terms, only=[fit.terms.index(term)])
    # The count of clusters is the plainer statement of what the shared check of their effective number finds.
    for notice in own + [each for each in others if not (own and each.code == "few_treated_clusters")]:
        warn(notice.code, notice.message, notice.terms, notice.remedy)
    if isinstance(fit.vcov, Cluster):
        advice, remedy = wild_bootstrap_remedy(term)
        fewest = min(fit.vcov.by, key=fit.covariance.options["clusters"].get)
        add_remedy("few_clusters", advice, remedy | ({"cluster": fewest} if len(fit.vcov.by) > 1 else {}))
    return {notice.code for notice in others}


def wild_bootstrap_remedy(term: str) -> tuple[str, Json]:
    """The advice for a regression, and the request that follows it."""
    return 'Run "wild_cluster_test".', {"method": "wild_cluster_test", "fit": THIS_JOB, "null": f"{term} = 0"}


def warn_of_few_clusters_in_an_arm(
    sample: Sample, vcov: AnyVcov, treated: Mask, controls: Mask, advice: str, remedy: Json
) -> None:
    """Does nothing unless the errors are clustered. Clusters of very unequal weight count as fewer."""
    if not isinstance(vcov, ClusterOption):
        return
    for arm, rows in (("treated", treated), ("control", controls)):
        weights = rows.astype(float) if sample.weights is None else rows * (sample.weights / sample.weights.max())
        totals = {column: sample.groups(Name.of(column)).sum(weights) for column in vcov.by}
        column = min(totals, key=lambda name: np.count_nonzero(totals[name]))
        count, effective = np.count_nonzero(totals[column]), effective_count(totals[column])
        if count >= FEW_IN_AN_ARM and effective >= FEW_IN_AN_ARM / 2:
            continue
        unequal = f", so unequal in weight that they count as {effective:.1f}" if count >= FEW_IN_AN_ARM else ""
        names_cluster = len(vcov.by) > 1 and remedy.get("method") == "wild_cluster_test"
        warn(
            "few_treated_clusters" if arm == "treated" else "few_control_clusters",
            f"The {arm} rows lie in only {count:,} of the {len(totals[column]):,} clusters of {quoted([column])}"
            f"{unequal}, so the standard errors are too small and tests reject too often. {advice}",
            remedy=remedy | {"cluster": column} if names_cluster else remedy,
        )
