"""The augmented engine: birth-death data augmentation, a form of reversible-jump MCMC."""
