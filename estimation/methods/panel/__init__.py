"""Static and dynamic panels."""

from estimation.contract.method import Method

METHODS: tuple[Method, ...] = ()
