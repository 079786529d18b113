"""Point counts at sites: distance sampling, removal sampling, or both."""
