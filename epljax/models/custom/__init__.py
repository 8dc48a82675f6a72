"""Models whose log worths and prior are given as functions. Private."""
