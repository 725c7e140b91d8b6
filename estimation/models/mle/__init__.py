"""Maximum likelihood for a log-likelihood that the caller writes down."""

from estimation.models.mle.mle import mle

METHODS = (mle,)
