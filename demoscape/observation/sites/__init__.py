"""Counts at sites: repeat visits, distance sampling and removal intervals."""
