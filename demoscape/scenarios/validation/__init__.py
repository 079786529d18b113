"""Simulation studies: simulate, fit and repeat."""
