"""The models that the engine fits, each in a folder of its own. Private."""
