"""What is worked out from a finished fit: predictions, summaries and model averages."""
