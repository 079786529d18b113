"""Scenarios as the user wrote them: read, checked against the model, and laid on its map."""
