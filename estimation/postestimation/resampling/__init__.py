"""Bootstraps and simulation."""

from estimation.postestimation.resampling.bootstrap import bootstrap
from estimation.postestimation.resampling.simulate import simulate
from estimation.postestimation.resampling.wild_cluster_test import wild_cluster_test

METHODS = (bootstrap, wild_cluster_test, simulate)
