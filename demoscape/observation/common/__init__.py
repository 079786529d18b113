"""What the kinds of survey share: places, effort, detection functions and formulas."""
