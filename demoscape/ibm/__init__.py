"""The population: each process with its draw and its log-density, and the simulator."""
