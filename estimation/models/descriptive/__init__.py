"""Summaries of variables, tests of means and proportions, and the power of those tests."""

from estimation.models.descriptive.batch import batched_describe, batched_mean_test
from estimation.models.descriptive.density import density
from estimation.models.descriptive.describe import describe
from estimation.models.descriptive.mean_test import mean_test
from estimation.models.descriptive.pca import pca
from estimation.models.descriptive.power import power
from estimation.models.descriptive.proportion_test import proportion_test

METHODS = (
    describe.with_batch(batched_describe),
    mean_test.with_batch(batched_mean_test),
    proportion_test,
    power,
    density,
    pca,
)
