"""Running Markov chains, stopping them and storing them, for every engine."""
