"""Simulated studies, and the folders that hold them."""
