"""Simulations, forecasts and simulation studies of counts at sites."""
