"""Automatic forecasts."""
