"""What a linear estimator exposes, so that tests on its residuals and scores are written once for all of them."""

from abc import abstractmethod
from functools import cached_property

from estimation.contract.fit import Fit
from estimation.covariance.options import AnyVcov
from estimation.covariance.sandwich import Sandwich
from estimation.regression.least_squares import Regression


class LinearFit(Fit):
    """A fit by least squares or instrumental variables."""

    @property
    @abstractmethod
    def vcov(self) -> AnyVcov:
        """The covariance option in force, with the method's default filled in."""

    @cached_property
    @abstractmethod
    def sandwich(self) -> Sandwich:
        """The scores, and a row of bread for each of the fit's `terms`."""


class LeastSquaresFit(LinearFit):
    """A fit whose estimates come from one regression, perhaps on transformed rows.

    Override `sandwich` where the terms are not exactly the regression's columns.
    """

    regression: Regression

    @cached_property
    def sandwich(self) -> Sandwich:
        return self.regression.sandwich
