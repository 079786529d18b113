"""Dispersal kernels as matrices of transitions between the states of the hidden Markov model."""
