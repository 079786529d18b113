"""The individual-based population model: its state, processes, simulator and log-density."""
