"""Linear regression."""

from estimation.methods.linear.ols import ols

METHODS = (ols,)
