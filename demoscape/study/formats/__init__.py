"""Files as field crews and other programs keep them, made into tidy tables."""
