"""Life tables, starting animals and subpopulations, as the study gives them."""
