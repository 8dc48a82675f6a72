"""Pure JAX functions of a fit's draws. Private."""
