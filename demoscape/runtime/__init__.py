"""Random streams, workers, compiled kernels and atomic files. Nothing here is ecology."""
