"""Forecasts: many trajectories for each scenario, from a fit or from a study's values."""

from demoscape.scenarios.forecasts.projection import Projection

__all__ = ["Projection"]
