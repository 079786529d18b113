"""Checks that the sampler's posterior is that of the very model that the simulator draws."""
