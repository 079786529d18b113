"""All that knows the inside of numba: kernels, structs, SIMD vectors and the undo log."""
