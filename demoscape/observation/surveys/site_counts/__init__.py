"""Repeated counts of the animals at sites: the N-mixture model (Royle 2004)."""
