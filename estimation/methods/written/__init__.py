"""Likelihoods and moment conditions that the caller writes down."""

from estimation.methods.written.gmm import gmm
from estimation.methods.written.mixture import mixture
from estimation.methods.written.mle import mle

METHODS = (mle, mixture, gmm)
