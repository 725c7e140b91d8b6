"""The tolerances that several estimators share, each with its reason.

A double carries about 16 digits, and every tolerance is relative, so that no result depends on a variable's units.
A tolerance that one estimator alone needs is a constant of that estimator's module.
"""

ROUNDING = 1e-13
"""A vector whose norm is below this share of the norm of its inputs is rounding error, and counts as zero.

Sums over many rows lose up to three digits. Use it for differences, means and residuals.
"""

CANCELLATION = 1e-14
"""A number below this share of the few terms that were subtracted to get it is rounding error: about 50 ulps."""

PERFECT_FIT = ROUNDING
"""A fit is perfect when the norm of its residuals is at most this share of the norm of its outcome."""

COLLINEAR = 1e-9
"""A column is collinear when the earlier columns leave at most this share of its norm unexplained.

R's `lm` uses 1e-7, which drops a column from NIST's Filip polynomial although QR estimates it to seven digits.
"""

COLLINEAR_AFTER_ITERATION = 1e-6
"""The same after absorbing several sets of fixed effects, whose iterations leave more than rounding error behind."""

SINGULAR = 1e-12
"""A symmetric matrix scaled to a unit diagonal is singular when it has an eigenvalue below this.

Its inverse would have fewer than four correct digits.
"""

WELL_CONDITIONED = 1e-6
"""With no smaller eigenvalue in a matrix scaled to a unit diagonal, its inverse and quadratic forms keep ten digits."""

INDEFINITE = -1e-8
"""An eigenvalue below this, in a matrix scaled to a unit diagonal, is truly negative and not rounding error."""

LEVERAGE_ONE = 1 - 1e-8
"""A row or a cluster with at least this leverage is fitted exactly: dividing by 1 − h would lose half the digits."""

NULL_SPACE_LOADING = 1e-4
"""A parameter takes part in a singular direction when its entry in that unit vector is larger than this."""

LARGEST_SQUARABLE = 1e150
"""Squares of larger numbers, summed over the rows, overflow a double, whose range ends near 1e308."""

SMALLEST_SQUARABLE = 1e-150
"""Squares of smaller numbers underflow."""

TINY = 1e-300
"""A floor that keeps a divisor or the argument of a logarithm above zero without changing any ordinary value."""
