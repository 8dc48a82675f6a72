"""The demo's data, simulated from known parameters."""

import numpy as np

from epljax.api._simulate import simulate
from epljax.data._rankings import Rankings

_ITEMS = ("Espresso", "Café au lait", "Mocha", "Chai", "Cocoa", "Green tea", "Lemonade", "Water")
_WORTH = (40.0, 11.0, 6.0, 1.6, 3.0, 0.8, 0.3, 22.0)
# Rankers name their favourite, then the two that they like least, and then fill in the rest.
_CHOICE_ORDER = (0, 7, 6, 1, 2, 5, 3, 4)
# A typical sample: all three p-values of its model checks are middling.
_SEED = 1


def demo_data() -> tuple[Rankings, np.ndarray, np.ndarray]:
    """The rankings, and the worths and zero-based choice order that generated them."""
    worth, choice_order = np.array(_WORTH) / sum(_WORTH), np.array(_CHOICE_ORDER)
    return simulate(worth, choice_order, n=120, seed=_SEED, items=_ITEMS), worth, choice_order
