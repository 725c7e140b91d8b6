"""Linear regression."""

from estimation.models.linear.batch import batched_ols
from estimation.models.linear.gls import gls
from estimation.models.linear.ols import ols
from estimation.models.linear.several_outcomes import several_outcomes

METHODS = (
    ols.with_batch(batched_ols).with_variant(lambda request: request.has_several_outcomes, several_outcomes),
    gls,
)
