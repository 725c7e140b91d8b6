"""Linear mixed models."""

from estimation.models.mixed.mixed import mixed

METHODS = (mixed,)
