"""Latent values that can be summed out, and drawn again from their full conditionals."""
