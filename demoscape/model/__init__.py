"""A study, loaded and joined into the one model that every method uses."""
