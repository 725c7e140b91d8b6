"""Binary, count and mixture models."""

from estimation.contract.method import Method

METHODS: tuple[Method, ...] = ()
