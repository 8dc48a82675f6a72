"""The moves of a mixture's sampler. Private."""
