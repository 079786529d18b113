"""The marginal engine, whose likelihood has every latent value summed out."""
