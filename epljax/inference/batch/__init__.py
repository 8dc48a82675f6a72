"""The usual course of a short fit, on the device for a whole batch at once. Private."""
