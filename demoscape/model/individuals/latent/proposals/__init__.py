"""Proposals that draw on the model's own processes, each with its Hastings ratio."""
