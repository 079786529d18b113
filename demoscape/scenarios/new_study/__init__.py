"""A first study file, worked out from the files that a user has."""
