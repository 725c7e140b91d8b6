"""Binary and count models, and what is computed from them."""

from estimation.methods.likelihood.models import cloglog, logit, poisson, probit

METHODS = (logit, probit, cloglog, poisson)
