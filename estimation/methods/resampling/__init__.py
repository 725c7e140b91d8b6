"""Bootstraps and simulation."""

from estimation.methods.resampling.bootstrap import bootstrap
from estimation.methods.resampling.simulate import simulate
from estimation.methods.resampling.wild_cluster_test import wild_cluster_test

METHODS = (bootstrap, wild_cluster_test, simulate)
