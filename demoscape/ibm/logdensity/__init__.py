"""The complete-data log-density of a population, updated incrementally as a sampler changes it."""
