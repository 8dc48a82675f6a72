"""From a problem to tuned chains. Private.

Start at `_trial.warm_up`, which is what a fit does. `_phases.py` has its steps.
"""
