"""From a formula to a job that fits it, as a model of one's own."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from epljax.common._checks import positive
from epljax.common._errors import Argument, InputError, Message
from epljax.common._text import in_words, quote
from epljax.data._rankings import Rankings
from epljax.fitting._data_limits import linking_cautions, settle
from epljax.fitting._plan import Plan
from epljax.fitting._problem import require_rankings
from epljax.fitting._settings import OUTCOME, Settings, check_size, require_tuned
from epljax.models.custom._plan import plain_problem
from epljax.models.davidson._plan import require_fixed_order, with_settled_ties
from epljax.models.plain._plan import reweighted
from epljax.models.regression._design import CodedTerm, Design
from epljax.models.regression._problem import regression_problem
from epljax.models.regression._syntax import GRAMMAR
from epljax.models.regression._whitening import MOST_DENSE
from epljax.parameters._prior import Prior, checked_prior

# Other terms account for a column if they leave less than this share of its information.
_LEAST_SHARE = 1e-8


def checked_scale(scale: object) -> float | None:
    """The prior's standard deviation of a fixed coefficient, or None for the default."""
    if scale is None:
        return None
    if (value := positive(scale, "scale")).ndim:
        raise InputError(Argument("scale"), " must be one number, or None for the default.")
    return float(value)


def plan_regression(
    design: Design, prior: Prior | None, settings: Settings, most_dense: int = MOST_DENSE
) -> Plan:
    """The plan for a design. A saved one gives the `most_dense` levels that its draws are for."""
    data, prior = design.entries.data, checked_prior(prior)
    if prior.a is not None:
        raise InputError(
            Argument("a"),
            " is the prior of the plain model's worths, and a regression has ",
            Argument("scale"),
            " in its place. Leave it out.",
        )
    plain = plain_problem(data, prior, settings.model)
    if not design.entries.is_seen.all():
        plain = reweighted(plain, data, design.entries.row_weight)
    if design.ties:
        require_fixed_order(plain)
    problem = regression_problem(design, plain, most_dense)
    check_size(settings, len(problem.start.reals))
    custom = {
        "formula": design.formula,
        "grammar": GRAMMAR,
        "scale": design.scale,
        "most_dense": most_dense,
        "start": problem.start.reals.tolist(),
        "fingerprint": problem.fingerprint,
    }
    return Plan(data=data, prior=prior, settings=settings, problem=problem, custom=custom)


def is_margin(coded: CodedTerm, of: CodedTerm) -> bool:
    """Whether one fixed term is another without some of its categories, as item is of item:sex."""
    own, other = set(coded.term.factors), set(of.term.factors)
    are_fixed = coded.term.kind == of.term.kind == "fixed"
    return are_fixed and own < other and len(coded.numbers) == len(of.numbers)


def _is_accounted_for(information: sparse.csr_array, is_own: np.ndarray) -> bool:
    """Whether the other columns span these, as they do if they span a random sum of them."""
    from scipy.sparse.linalg import minres

    mixture = np.random.default_rng(0).standard_normal(len(is_own)) * is_own
    pull, others = information @ mixture, information[~is_own][:, ~is_own]
    explained = pull[~is_own] @ minres(others, pull[~is_own], rtol=_LEAST_SHARE**1.5)[0]
    return bool(pull @ mixture - explained <= _LEAST_SHARE * is_own.sum())


def confounding_cautions(design: Design) -> list[Message]:
    """A caution if some fixed terms say nothing that the others could not."""
    fixed = [coded for coded in design.terms if coded.term.kind == "fixed"]
    fixed = [coded for coded in fixed if not any(is_margin(coded, of) for of in fixed)]
    if len(fixed) < 2:
        return []
    information = design.entries.information(sparse.hstack([x.columns for x in fixed], "csr"))
    unit = sparse.diags_array(np.maximum(information.diagonal(), np.finfo(float).tiny) ** -0.5)
    information = unit @ information @ unit
    owner = np.repeat(np.arange(len(fixed)), [len(coded.levels) for coded in fixed])
    names = [
        quote(x.name) for k, x in enumerate(fixed) if _is_accounted_for(information, owner == k)
    ]
    text = (
        f"The data cannot tell {in_words(names, ', ')} from the other fixed terms, so only the "
        "prior divides the effect among them, and decides any prediction that parts them. To learn "
        "each effect, leave a term out, or let its levels vary, as in (1 | item)."
    )
    return [(text,)] if names else []


def design_cautions(design: Design) -> list[Message]:
    """What the data cannot tell this regression."""
    linking = linking_cautions(design.entries.data, design.support.group)
    return linking + confounding_cautions(design)


def ask_regression(
    data: Rankings, formula: str, scale: object, prior: Prior | None, settings: Settings
) -> tuple[Plan, Design, list[Message]]:
    """The plan for a user's own data, its design, and what they should know before it runs."""
    require_tuned(settings, "A regression")
    fitted, model, reasons = settle(require_rankings(data), prior, settings.model)
    settings = with_settled_ties(settings, data)
    design = Design.of(data, formula, checked_scale(scale), ties=settings.ties == OUTCOME)
    plan = plan_regression(design, fitted, replace(settings, model=model))
    return plan, design, reasons + design_cautions(design)
