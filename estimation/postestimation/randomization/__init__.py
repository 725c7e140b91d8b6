"""`randomization_test`: exact inference from the random assignment of a treatment."""
