"""Likelihoods and moment conditions that the caller writes down."""

from estimation.contract.method import Method

METHODS: tuple[Method, ...] = ()
