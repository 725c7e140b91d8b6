"""Instrumental variables."""

from estimation.models.iv.iv import iv

METHODS = (iv,)
