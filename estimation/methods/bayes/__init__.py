"""Bayesian estimation by Markov chain Monte Carlo."""

from estimation.methods.bayes.bayes import bayes

METHODS = (bayes,)
