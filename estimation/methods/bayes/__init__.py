"""Bayesian estimation by Markov chain Monte Carlo."""

from estimation.contract.method import Method

METHODS: tuple[Method, ...] = ()
