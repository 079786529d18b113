"""Resightings of marked animals, beside counts of the unmarked (Whittington et al. 2018)."""
