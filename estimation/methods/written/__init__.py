"""Likelihoods and moment conditions that the caller writes down."""

from estimation.methods.written.mle import mle

METHODS = (mle,)
