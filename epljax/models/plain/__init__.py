"""The paper's model. Private."""
