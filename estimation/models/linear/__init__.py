"""Linear regression."""

from estimation.models.linear.gls import gls
from estimation.models.linear.ols import ols

METHODS = (ols, gls)
