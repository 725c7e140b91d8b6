"""Linear regression."""

from estimation.models.linear.batch import batched_ols
from estimation.models.linear.gls import gls
from estimation.models.linear.ols import ols

METHODS = (ols.with_batch(batched_ols), gls)
