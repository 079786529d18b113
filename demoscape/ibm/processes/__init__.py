"""The demographic processes. Each module has a draw beside its log-density."""
