"""What is known of individual animals: their captures, traits and families."""
