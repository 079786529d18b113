"""General algorithms, which depend on nothing about ecology or studies."""
