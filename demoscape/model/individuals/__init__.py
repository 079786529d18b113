"""The model of individuals on a landscape."""
