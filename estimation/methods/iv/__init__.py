"""Instrumental variables."""

from estimation.methods.iv.iv import iv

METHODS = (iv,)
