"""Ridge, lasso and elastic net."""

from estimation.models.penalized.penalized import penalized

METHODS = (penalized,)
