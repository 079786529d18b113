"""Fitting counts at sites, with the unknown abundances summed out."""
