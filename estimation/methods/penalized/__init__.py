"""Ridge, lasso and elastic net."""

from estimation.methods.penalized.penalized import penalized

METHODS = (penalized,)
