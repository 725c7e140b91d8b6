"""What comes after a fit: tests, comparisons, predictions and diagnostics."""

from estimation.contract.method import Method

METHODS: tuple[Method, ...] = ()
