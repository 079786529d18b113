"""Unmarked animals at traps (Chandler and Royle 2013)."""
