"""Model formulas, their design matrices, and the parameters and priors that they declare."""
