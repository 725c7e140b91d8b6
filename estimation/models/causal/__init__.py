"""Treatment effects."""

from estimation.models.causal.ate import method as ate_method
from estimation.models.causal.did import method as did_method

METHODS = (ate_method.ate, did_method.did)
