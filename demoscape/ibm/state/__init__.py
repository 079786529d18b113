"""What a population is made of: the table of animals, their traits, and the landscape."""
