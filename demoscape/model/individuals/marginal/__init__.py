"""The likelihood of individuals whose lives are independent, with every life summed out."""
