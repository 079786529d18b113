"""Marked animals that are found again in searched plots."""
