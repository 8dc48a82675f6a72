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
from epljax.fitting._settings import Settings, check_size, require_tuned
from epljax.likelihoods._plan import Table
from epljax.models.custom._functions import checked_start
from epljax.models.custom._plan import CustomProblem, plain_problem
from epljax.models.regression._density import regression_functions
from epljax.models.regression._design import CodedTerm, Design
from epljax.models.regression._syntax import GRAMMAR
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


def _fingerprint(design: Design) -> list[float]:
    """Numbers that tell this design from that of other covariates."""
    wave = np.sin(np.arange(len(design.entries.row)))
    return [
        float(value)
        for coded in design.terms
        for value in (
            wave @ ((1 + coded.index) * coded.number * coded.scale),
            0 if coded.times is None else wave @ (coded.times - coded.times.min())[coded.index],
        )
    ]


def plan_regression(design: Design, prior: Prior | None, settings: Settings) -> Plan:
    """The plan for a design. Worths that differ between rows are kept by slot, and not by item."""
    data, prior = design.entries.data, checked_prior(prior)
    if prior.a is not None:
        raise InputError(
            Argument("a"),
            " is the prior of the plain model's worths, and a regression has ",
            Argument("scale"),
            " in its place. Leave it out.",
        )
    plain = own = plain_problem(data, prior, settings.model)
    functions, start = regression_functions(design)
    position = checked_start(start, plain.prior.table[0])
    check_size(settings, len(position.reals))
    if by_row := design.entry_of_item is None:
        table = Table.of(data._fields.ranks.astype(np.int16), data._fields.present)
        own = replace(plain, table=table, count=data.counts * data.weights, needs_rows=True)
    fingerprint = _fingerprint(design)
    problem = CustomProblem.of(
        own,
        plain=plain,
        functions=functions,
        start=position,
        by_row=by_row,
        fingerprint=fingerprint,
    )
    custom = {
        "formula": design.formula,
        "grammar": GRAMMAR,
        "scale": design.scale,
        "start": position.reals.tolist(),
        "fingerprint": fingerprint,
    }
    return Plan(data=data, prior=prior, settings=settings, problem=problem, custom=custom)


def is_margin(coded: CodedTerm, of: CodedTerm) -> bool:
    """Whether one fixed term is another without some of its categories, as item is of item:sex."""
    own, other = set(coded.term.factors), set(of.term.factors)
    are_fixed = coded.term.kind == of.term.kind == "fixed"
    return are_fixed and own < other and len(coded.numbers) == len(of.numbers)


def confounding_cautions(design: Design) -> list[Message]:
    """A caution if some fixed terms say nothing that the others could not."""
    fixed = [coded for coded in design.terms if coded.term.kind == "fixed"]
    fixed = [coded for coded in fixed if not any(is_margin(coded, of) for of in fixed)]
    if len(fixed) < 2:
        return []
    information = design.entries.information(sparse.hstack([x.columns for x in fixed], "csr"))
    spread = np.sqrt(np.maximum(np.diag(information), np.finfo(float).tiny))
    information = information / spread / spread[:, None]
    owner = np.repeat(np.arange(len(fixed)), [len(coded.levels) for coded in fixed])

    def rank(is_kept: np.ndarray) -> int:
        return np.linalg.matrix_rank(information[is_kept][:, is_kept], _LEAST_SHARE, hermitian=True)

    whole = rank(owner >= 0)
    names = [quote(x.name) for place, x in enumerate(fixed) if rank(owner != place) == whole]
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
    design = Design.of(data, formula, checked_scale(scale))
    plan = plan_regression(design, fitted, replace(settings, model=model))
    return plan, design, reasons + design_cautions(design)
