"""The host side of a fit. Private."""
