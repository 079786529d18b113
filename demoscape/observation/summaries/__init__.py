"""Summary statistics, for ABC and for posterior predictive checks."""
