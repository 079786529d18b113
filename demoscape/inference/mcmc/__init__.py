"""Exact MCMC, in which the undetected animals are a set that grows and shrinks."""
