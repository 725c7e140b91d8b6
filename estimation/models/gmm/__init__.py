"""The generalized method of moments for conditions that the caller writes down."""

from estimation.models.gmm.gmm import gmm

METHODS = (gmm,)
