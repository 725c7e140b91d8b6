"""Generalized linear models for binary outcomes and counts."""

from estimation.models.glm.models import cloglog, logit, poisson, probit

METHODS = (logit, probit, cloglog, poisson)
