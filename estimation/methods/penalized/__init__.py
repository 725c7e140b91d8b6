"""Ridge, lasso and elastic net."""

from estimation.contract.method import Method

METHODS: tuple[Method, ...] = ()
