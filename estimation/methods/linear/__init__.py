"""Linear regression."""

from estimation.methods.linear.gls import gls
from estimation.methods.linear.ols import ols

METHODS = (ols, gls)
