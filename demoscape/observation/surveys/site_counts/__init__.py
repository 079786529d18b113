"""Counts of the animals at sites: N-mixture, distance and removal sampling."""
