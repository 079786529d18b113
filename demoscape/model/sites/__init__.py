"""The model of counts at sites."""
