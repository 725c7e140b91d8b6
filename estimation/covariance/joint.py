"""The joint covariance of several equations that share their rows and regressors.

Their scores are set side by side, so block (j, k) of the meat is Σ eⱼeₖxx′, summed by row or by cluster, and σⱼₖX′X
under `iid`. The small-sample factor and the degrees of freedom are one equation's. R: `sandwich` on an `mlm`.
Stacking the scores follows Weesie (1999).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from estimation.covariance.clustered import jointly_clustered
from estimation.covariance.matrix import Covariance
from estimation.covariance.options import Cluster, Hc, Iid
from estimation.covariance.sandwich import Sandwich
from estimation.covariance.zero_variance import with_zero_variances
from estimation.numerics.arrays import Matrix
from estimation.numerics.linalg.gram import block_rows
from estimation.numerics.threads import over_blocks


def joint_covariance(sandwiches: Sequence[Sandwich], option: Iid | Hc | Cluster) -> Covariance:
    first, width = sandwiches[0], sandwiches[0].bread.shape[1]
    n, k = first.n, first.parameters
    if isinstance(option, Cluster):
        raw = jointly_clustered(sandwiches, option)
    else:
        is_corrected = option.small_sample if isinstance(option, Iid) else option.type == "hc1"
        meat = _classical_meat(sandwiches) if isinstance(option, Iid) else _outer_products(sandwiches)
        raw = Covariance(np.empty(0), meat * (n / (n - k) if is_corrected else 1), n - k, option.model_dump())
    blocks = [slice(start, start + width) for start in range(0, len(raw.meat), width)]
    breads = [
        with_zero_variances(replace(raw, bread=each.bread, meat=raw.meat[own, own]), each).bread
        for each, own in zip(sandwiches, blocks, strict=True)
    ]
    # The outcomes may have very different units, and a meat must have one scale.
    scales = np.repeat([np.linalg.norm(each.scores.errors) or 1.0 for each in sandwiches], width)
    return replace(raw, bread=block_diag(*breads) * scales, meat=raw.meat / scales / scales[:, None]).repaired()


def equation_covariance(joint: Covariance, equation: int, width: int) -> Covariance:
    """One equation's part, where each has `width` terms."""
    return joint.of_terms(slice(equation * width, (equation + 1) * width))


def _classical_meat(sandwiches: Sequence[Sandwich]) -> Matrix:
    def products(rows: slice) -> Matrix:
        errors = _errors(sandwiches, rows)
        return errors @ errors.T

    first = sandwiches[0]
    return np.kron(sum(over_blocks(products, first.n)) / first.n, np.eye(first.bread.shape[1])).astype(float)


def _outer_products(sandwiches: Sequence[Sandwich]) -> Matrix:
    first = sandwiches[0].scores

    def products(rows: slice) -> Matrix:
        regressors = first.rotation.T @ first.x[rows].T
        scores = (_errors(sandwiches, rows)[:, None] * regressors).reshape(-1, regressors.shape[1])
        return scores @ scores.T

    width = len(sandwiches) * first.rotation.shape[1]
    return np.asarray(sum(over_blocks(products, len(first.x), block_rows(width))))


def _errors(sandwiches: Sequence[Sandwich], rows: slice) -> Matrix:
    return np.stack([each.scores.errors[rows] for each in sandwiches])
