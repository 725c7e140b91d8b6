"""Bootstraps and simulation."""

from estimation.contract.method import Method

METHODS: tuple[Method, ...] = ()
