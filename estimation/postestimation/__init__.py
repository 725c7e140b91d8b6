"""What comes after a fit: predictions, tests, comparisons, diagnostics and resampling."""
