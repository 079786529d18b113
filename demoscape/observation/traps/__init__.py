"""Identified animals at fixed detectors: snares, cameras, nets."""
