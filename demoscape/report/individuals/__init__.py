"""The report of a fit of individuals."""
