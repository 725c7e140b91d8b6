"""Systems of linear equations."""

from estimation.models.systems.sur import sur

METHODS = (sur,)
