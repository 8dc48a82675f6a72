"""The models that the engine samples. A mixture is in `inference.mixture`. Private."""
