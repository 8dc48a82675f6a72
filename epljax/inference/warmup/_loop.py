"""A loop for NumPy arrays, which stays one in a compiled program."""

from collections.abc import Callable

import jax
import numpy as np

from epljax.model._permutations import library
from epljax.runtime._task import Tree


def iterated(step: Callable[..., Tree], start: Tree, times: int) -> Tree:
    if library(*jax.tree.leaves(start)) is not np:
        return jax.lax.fori_loop(0, times, step, start)
    for index in range(times):
        start = step(index, start)
    return start
