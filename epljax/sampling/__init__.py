"""Pure sampling kernels. Private."""
