"""Assessing a fit: diagnostics, predictive checks and model comparison."""
