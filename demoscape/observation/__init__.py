"""The surveys that watch the population, each with its draw and its log-density."""
