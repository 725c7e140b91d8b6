"""Everyday statistics."""

from estimation.contract.method import Method

METHODS: tuple[Method, ...] = ()
