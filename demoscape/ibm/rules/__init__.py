"""Animals that follow a rule in Python, written for one agent or for arrays of them all."""
