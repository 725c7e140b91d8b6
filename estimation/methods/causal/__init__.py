"""Treatment effects."""

from estimation.contract.method import Method

METHODS: tuple[Method, ...] = ()
