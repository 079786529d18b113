"""A known list of marked animals, and of where each was marked."""
