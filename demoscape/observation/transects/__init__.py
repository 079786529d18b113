"""Identified animals seen from lines that are flown each day."""
