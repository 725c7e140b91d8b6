"""Treatment effects."""

from estimation.methods.causal.ate import ate
from estimation.methods.causal.did import did

METHODS = (ate, did)
