"""What comes after a fit: tests, comparisons, predictions and diagnostics."""

from estimation.methods.inference.compare import compare
from estimation.methods.inference.delta import delta
from estimation.methods.inference.diagnostics.method import diagnostics
from estimation.methods.inference.hypothesis import hypothesis
from estimation.methods.inference.predict import predict

METHODS = (hypothesis, delta, compare, predict, diagnostics)
