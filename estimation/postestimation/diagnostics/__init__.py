"""`diagnostics`: what a fit's residuals say about its assumptions."""
