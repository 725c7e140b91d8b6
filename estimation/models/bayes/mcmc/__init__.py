"""Markov chain Monte Carlo: posterior densities, the samplers, their tuning and their diagnostics."""
