"""Treatment effects."""

from estimation.models.causal.ate import ate
from estimation.models.causal.did import did

METHODS = (ate, did)
