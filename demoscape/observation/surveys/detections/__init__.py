"""Whether any unmarked animal was found near a point (Royle and Nichols 2003)."""
