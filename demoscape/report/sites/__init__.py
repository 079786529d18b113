"""Results of studies of counts at sites."""
