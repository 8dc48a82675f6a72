"""The likelihoods, behind one interface. Private."""
