"""Discrete choice among ordered levels, among unordered levels, and within choice sets."""

from estimation.models.choice.conditional_logit import conditional_logit
from estimation.models.choice.multinomial import multinomial
from estimation.models.choice.ordered import ordered

METHODS = (ordered, multinomial, conditional_logit)
