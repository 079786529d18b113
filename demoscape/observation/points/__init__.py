"""Point counts, in distance bands and time-of-detection intervals."""
