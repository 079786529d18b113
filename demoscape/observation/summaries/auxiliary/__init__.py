"""Further statistics for ABC alone, from where the marked animals were found."""
