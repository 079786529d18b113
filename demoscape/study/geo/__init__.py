"""Maps, and the grid of habitat cells that they are laid on."""
