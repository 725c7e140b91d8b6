"""Vega-Lite specifications that several methods draw."""
