"""Generalized linear models for binary outcomes, fractions, counts and positive amounts."""

from estimation.models.glm.batch import batched_glm
from estimation.models.glm.gamma import gamma
from estimation.models.glm.models import cloglog, logit, poisson, probit
from estimation.models.glm.negbin import negbin

METHODS = (*(each.with_batch(batched_glm) for each in (logit, probit, cloglog, poisson)), negbin, gamma)
