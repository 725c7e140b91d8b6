"""What the maximum-likelihood regressions share, so that a new one is its likelihood and little else.

A model subclasses `request.LikelihoodRequest`, `function.Likelihood` and `fit.LikelihoodFit`, and reads its design with
`regressors.Regressors`. `models/censored/tobit.py` is a short example.
"""
