"""Permutations, sums of worths, factorisations and random numbers. Private."""
