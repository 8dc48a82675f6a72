"""The mathematics, in pure JAX. Private."""
