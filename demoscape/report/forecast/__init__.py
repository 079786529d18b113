"""The report for a decision, and the folder that a forecast is saved as."""
