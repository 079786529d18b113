"""What an analyst takes from a run to a paper."""
