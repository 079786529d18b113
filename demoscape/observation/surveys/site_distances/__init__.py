"""Distance sampling at sites, from points or from lines (Buckland et al. 2001)."""
