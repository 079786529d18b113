"""Distance sampling of unmarked animals along lines (Buckland et al. 2001)."""
