"""The marginal engine for counts at sites."""
