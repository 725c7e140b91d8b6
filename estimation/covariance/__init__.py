"""Each covariance estimator once, written against scores and bread."""
