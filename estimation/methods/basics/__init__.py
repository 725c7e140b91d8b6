"""Everyday statistics."""

from estimation.methods.basics.density import density
from estimation.methods.basics.describe import describe
from estimation.methods.basics.mean_test import mean_test
from estimation.methods.basics.pca import pca
from estimation.methods.basics.power import power
from estimation.methods.basics.proportion_test import proportion_test

METHODS = (describe, mean_test, proportion_test, power, density, pca)
