"""A/B tests, and Pearson's test of counts."""

from estimation.models.experiments.chi_square_test import chi_square_test
from estimation.models.experiments.experiment import experiment

METHODS = (experiment, chi_square_test)
