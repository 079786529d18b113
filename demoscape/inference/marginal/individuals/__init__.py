"""The marginal engine for individuals whose lives are independent."""
