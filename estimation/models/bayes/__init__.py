"""Bayesian estimation by Markov chain Monte Carlo."""

from estimation.models.bayes.bayes import bayes

METHODS = (bayes,)
