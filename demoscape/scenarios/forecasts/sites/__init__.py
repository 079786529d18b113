"""Forecasts of abundance at sites."""
