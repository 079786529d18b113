"""The complete-data model of individuals: every animal's life and path, and their log-density.

This is all that a sampler sees of the population and the surveys.
"""
