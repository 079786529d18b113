"""The keys of a study file, with their types and defaults."""
