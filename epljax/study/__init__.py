"""Simulation studies: simulate rankings, give them to some methods, and score the results.

Describe a study with `Study`, or `read` it from a TOML file. `run` carries it out in a folder and
returns its `Results`, and `load` opens that folder again.
"""

from epljax.study._config import read
from epljax.study._design import Study
from epljax.study._maximum_likelihood import Estimate
from epljax.study._methods import Method
from epljax.study._results import Results, load
from epljax.study._run import run
from epljax.study._truth import Mallows, MixtureTruth, Thurstone, Truth

__all__ = [
    "Estimate",
    "Mallows",
    "Method",
    "MixtureTruth",
    "Results",
    "Study",
    "Thurstone",
    "Truth",
    "load",
    "read",
    "run",
]
