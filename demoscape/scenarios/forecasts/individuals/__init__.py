"""Forecasts of individuals on a landscape."""
