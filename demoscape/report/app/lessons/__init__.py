"""The lessons of the teaching app."""
