"""Marginalisation over which animals gave the counts, and over the undetected animals."""
