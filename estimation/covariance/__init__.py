"""Covariance estimators. Each is written once, for any model that supplies its scores and its bread."""
