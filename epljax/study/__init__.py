"""Simulation studies: simulate rankings from known parameters, fit them, and score the fits.

Describe one with `Study` or `read`, and give it to `run`. `load` opens the folder again.
"""

from epljax.study._config import read
from epljax.study._design import Study
from epljax.study._results import Results, load
from epljax.study._run import run
from epljax.study._truth import Truth

__all__ = ["Results", "Study", "Truth", "load", "read", "run"]
