"""Generalized linear models for binary outcomes, fractions, counts and positive amounts."""

from estimation.models.glm.gamma import gamma
from estimation.models.glm.models import cloglog, logit, poisson, probit
from estimation.models.glm.negbin import negbin

METHODS = (logit, probit, cloglog, poisson, negbin, gamma)
