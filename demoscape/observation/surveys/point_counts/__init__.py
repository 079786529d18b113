"""Point counts of unmarked animals, by distance and time of detection (Chandler et al. 2018)."""
