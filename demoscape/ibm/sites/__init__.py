"""Abundance at sites: how it starts and changes, as draws and as probabilities."""
