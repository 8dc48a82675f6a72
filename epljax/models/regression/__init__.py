"""Regression: log worths that are a sum of terms in the covariates."""
