"""`marginal_effects`: how the mean of the outcome responds to each variable of a fit."""
