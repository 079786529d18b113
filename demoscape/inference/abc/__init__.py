"""ABC-SMC: a cross-check that needs only the simulator."""
