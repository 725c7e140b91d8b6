"""Treatment effects."""

from estimation.methods.causal.did import did

METHODS = (did,)
