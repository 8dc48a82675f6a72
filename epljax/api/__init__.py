"""The functions and classes that users hold. Private."""
