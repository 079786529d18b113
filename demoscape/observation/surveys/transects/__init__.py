"""Spatial capture-recapture from line transects (Gowan et al. 2021)."""
