"""Running a rule in Python, under a study's surveys and in forecasts."""
