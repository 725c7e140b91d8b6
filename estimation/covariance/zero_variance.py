"""Variances that are 0 by construction, of which rounding would leave a tiny number and so a p-value of 0.

A dummy for a cluster is the usual case: its scores add up to 0 within every cluster.
"""

from dataclasses import replace

import numpy as np

from estimation.covariance.matrix import Covariance
from estimation.covariance.sandwich import Sandwich
from estimation.errors import quoted
from estimation.notices import warn
from estimation.numerics.arrays import Mask, Matrix

_CANCELLED_PRODUCTS = 1e-14
_CANCELLED_SUMS = 1e-12
CANCELLED_SCORES = 1e-18
"""A variance below this share of the average squared score is only the rounding of the scores."""


def without_vanishing(covariance: Covariance, sandwich: Sandwich) -> Covariance:
    """With those variances set to 0, and a warning."""
    errors, width = sandwich.scores.errors, len(covariance.meat)
    size = float(errors @ errors) / len(errors)
    if not (size and width and _vanishing(covariance, size * np.eye(width), size).any()):
        return covariance  # the errors give the scores' size well enough to spare most fits a pass over the rows
    independent, evened = sandwich.scores.outer(), replace(sandwich.scores, errors=np.full(len(errors), np.sqrt(size)))
    usual = np.diag(independent).mean()
    if usual < CANCELLED_SCORES * (even := np.diag(evened.outer()).mean()):
        usual = even  # every score is rounding, so they cannot be their own yardstick
    lost = np.flatnonzero(vanishing := _vanishing(covariance, independent, usual))
    if not len(lost):
        return covariance
    warn_vanishing([sandwich.names[j] for j in lost.tolist()] if len(sandwich.names) == len(vanishing) else [])
    return replace(covariance, bread=np.where(vanishing[:, None], 0, covariance.bread))


def warn_vanishing(terms: list[str]) -> None:
    warn(
        "zero_variance",
        f"Under this vcov the scores of {quoted(terms) if terms else 'some terms'} cancel, as those of a dummy for a "
        "cluster or for a single row do. A standard error that is 0 by construction says nothing of precision, so "
        "there is no test.",
        terms,
    )


def _vanishing(covariance: Covariance, independent: Matrix, usual: float) -> Mask:
    """Rounding comes from the product with the bread, from sums over pairs of scores, and from the scores themselves.

    `independent` is Σ sᵢsᵢ', and `usual` the size of its diagonal. An indefinite matrix can have a variance of 0 beside
    covariances that are not, so it takes a whole row to vanish.
    """
    bread, matrix = covariance.bread, np.abs(covariance.matrix)
    uncancelled = np.square(np.abs(bread) @ np.sqrt(np.abs(np.diag(covariance.meat))))
    noise = _CANCELLED_PRODUCTS * uncancelled + _CANCELLED_SUMS * np.abs(np.vecdot(bread @ independent, bread))
    noise += CANCELLED_SCORES * usual * np.vecdot(bread, bread)
    room = np.outer(np.sqrt(noise), np.sqrt(np.maximum(noise, uncancelled)))
    return bread.any(axis=1) & (np.diag(matrix) <= noise) & (matrix <= room).all(axis=1)
