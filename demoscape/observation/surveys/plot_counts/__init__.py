"""Counts of the unmarked animals in searched plots."""
