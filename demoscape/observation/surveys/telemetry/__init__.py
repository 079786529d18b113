"""Fixes of animals that wear collars."""
