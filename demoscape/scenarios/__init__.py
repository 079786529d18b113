"""Forecasts, simulated studies and the bundled examples."""
