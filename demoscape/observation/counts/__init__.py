"""Counts of unmarked animals, which belong to no one animal's history."""
