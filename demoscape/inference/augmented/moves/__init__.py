"""One module for each kind of move. Each leaves the posterior invariant."""
