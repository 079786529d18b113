"""Reads and checks life tables and their starting animals."""
