"""The pure programs of some fits, with the shapes of their arguments. Nothing is run."""

from functools import partial

import jax
import numpy as np

import epljax
from epljax.engine import _run
from epljax.fitting._settings import checked_settings
from epljax.fitting._stages import stages
from epljax.models._plans import asked
from epljax.models.mixture._plan import asked as ask_mixture
from epljax.models.regression._plan import ask_regression
from epljax.runtime._settings import neutral

# K, n, how the rankings are cut, and the options of the fit.
FITS = {
    "5 complete items": (5, 20, {}, {}),
    "10 complete items": (10, 200, {}, {}),
    "20 complete items": (20, 500, {}, {}),
    "plentiful rankings": (9, 3_000, {}, {}),
    "tied shapes": (10, 20, {}, {"prior": epljax.Prior(a=[1, 2] * 5, q=range(1, 11))}),
    "double precision": (10, 20, {}, {"prior": epljax.Prior(a=0.05)}),
    "the paper's sampler": (10, 20, {}, {"sampler": epljax.PaperSampler()}),
    "top 3 of 9": (9, 500, {"top": 3}, {}),
    "a few ties": (12, 20, {"tied": 0.02}, {}),
    "many ties": (6, 40, {"tied": 0.2}, {}),
    "integrals": (20, 20, {"top": 2}, {"model": "reverse"}),
    "pairs of 300": (300, 5_000, {"field": 2}, {"model": "standard"}),
    "tied pairs": (30, 500, {"field": 2, "tie": 0.5}, {"model": "standard"}),
    "a mixture": (6, 20, {}, {"groups": 2}),
    "a regression": (8, 20, {}, {"formula": "x + (1 | item)"}),
}


def _plan(size, n, cut, *, prior=None, model="extended", sampler=None, groups=None, formula=None):
    data = epljax.simulate(range(1, size + 1), range(size), n=n, **cut)
    settings = checked_settings(
        model, sampler, 400, None, None, None, 0, None if "tie" in cut else "unreported"
    )
    if formula is not None:
        data = data.with_covariates(items={"x": range(size)})
        return ask_regression(data, formula, None, prior, settings)[0]
    ask = partial(ask_mixture, groups=groups) if groups else asked
    return ask(data, prior, settings)[0]


def of_one_fit(name, stages_wanted=slice(None)):
    """By stage and phase: the function, its arguments, and whether it is in double precision."""
    plan = _plan(*FITS[name][:3], **FITS[name][3])
    model, double, found = plan.problem.model, plan.problem.dtype == np.float64, {}
    own = stages(model, plan.settings, plan.problem.n, on_cpu=False)[stages_wanted]
    for layout, goal in own:
        with neutral(double=double):
            run = jax.eval_shape(partial(_run.begin, layout), model, np.zeros(2, np.uint32), goal)
        for phase, step in _run.steps(layout, model).items():
            leaves, structure = jax.tree.flatten((model, step.reads(run)))
            found[layout, phase] = partial(_flat, step, structure), leaves, double
    return found


def _flat(step, structure, *leaves):
    return jax.tree.leaves(step(*jax.tree.unflatten(structure, leaves)))
