"""Marked animals, or their signs, that are found in searched polygons or along routes."""
