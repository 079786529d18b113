"""Abundance at sites as a Markov chain: open N-mixture models (Dail & Madsen 2011)."""
