"""Proposals for the latent animals, drawn from the processes of the model itself."""
