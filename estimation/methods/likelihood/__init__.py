"""Binary and count models, and what is computed from them."""

from estimation.methods.likelihood.marginal_effects import marginal_effects
from estimation.methods.likelihood.models import cloglog, logit, poisson, probit
from estimation.methods.likelihood.roc import roc

METHODS = (logit, probit, cloglog, poisson, marginal_effects, roc)
