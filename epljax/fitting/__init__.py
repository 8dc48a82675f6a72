"""The host's part of a fit: from data to a model, through the engine, to a record. Private."""
