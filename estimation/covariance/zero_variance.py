"""Detects variances that are 0 by construction, where rounding would leave a tiny number and so a p-value of 0.

A dummy for a cluster is the usual case: its scores add up to 0 within every cluster.
"""

from dataclasses import replace

import numpy as np

from estimation.covariance.matrix import Covariance
from estimation.covariance.sandwich import Sandwich
from estimation.errors import quoted
from estimation.notices import warn
from estimation.numerics.arrays import Mask, Matrix
from estimation.numerics.tolerances import CANCELLATION

_CANCELLED_SUMS = 1e-12
"""The rounding in a sum over many pairs of scores, as a share of the variance that independent rows would give."""
CANCELLED_SCORES = 1e-18
"""A variance below this share of the average squared score is only the rounding of the scores."""


def with_zero_variances(covariance: Covariance, sandwich: Sandwich) -> Covariance:
    """The covariance with such variances set to exactly 0. It warns `zero_variance` if there are any."""
    errors, width = sandwich.scores.errors, len(covariance.meat)
    size = float(errors @ errors) / len(errors)
    if not (size and width and _is_zero(covariance, size * np.eye(width), size).any()):
        return covariance  # the errors give the scores' size well enough to spare most fits a pass over the rows
    independent, evened = sandwich.scores.outer(), replace(sandwich.scores, errors=np.full(len(errors), np.sqrt(size)))
    usual = np.diag(independent).mean()
    if usual < CANCELLED_SCORES * (even := np.diag(evened.outer()).mean()):
        usual = even  # every score is rounding, so their own size is no scale to compare with
    lost = np.flatnonzero(is_zero := _is_zero(covariance, independent, usual))
    if not len(lost):
        return covariance
    warn_zero_variance([sandwich.names[j] for j in lost.tolist()] if len(sandwich.names) == len(is_zero) else [])
    return replace(covariance, bread=np.where(is_zero[:, None], 0, covariance.bread))


def warn_zero_variance(terms: list[str]) -> None:
    warn(
        "zero_variance",
        f"Under this vcov the scores of {quoted(terms) if terms else 'some terms'} cancel, as those of a dummy for a "
        "cluster or for a single row do. A standard error that is 0 by construction says nothing of precision, so "
        "there is no test.",
        terms,
    )


def _is_zero(covariance: Covariance, independent: Matrix, usual: float) -> Mask:
    """Rounding comes from the product with the bread, from sums over pairs of scores, and from the scores themselves.

    `independent` is Σ sᵢsᵢ', and `usual` the size of its diagonal. An indefinite matrix can have a variance of 0 beside
    covariances that are not, so it takes a whole row to vanish.
    """
    bread, matrix = covariance.bread, np.abs(covariance.matrix)
    uncancelled = np.square(np.abs(bread) @ np.sqrt(np.abs(np.diag(covariance.meat))))
    noise = CANCELLATION * uncancelled + _CANCELLED_SUMS * np.abs(np.vecdot(bread @ independent, bread))
    noise += CANCELLED_SCORES * usual * np.vecdot(bread, bread)
    room = np.outer(np.sqrt(noise), np.sqrt(np.maximum(noise, uncancelled)))
    return bread.any(axis=1) & (np.diag(matrix) <= noise) & (matrix <= room).all(axis=1)
