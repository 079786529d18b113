"""Forecasts: many trajectories for each scenario, from a fit or from a study's values."""
