"""Pairs in which a tie is an outcome, by Davidson's (1970) model. Private."""
