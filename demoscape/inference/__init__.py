"""Fitting a model to data, and assessing the fit."""
