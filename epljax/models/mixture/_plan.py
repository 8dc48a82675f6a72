"""From what a user asks of a mixture to a job that fits it."""

from dataclasses import replace

from epljax.common._checks import whole_number
from epljax.common._errors import Argument, InputError, Message
from epljax.data._rankings import Rankings
from epljax.fitting._data_limits import linking_cautions, only_pairs, settle
from epljax.fitting._plan import Plan
from epljax.fitting._problem import require_rankings
from epljax.fitting._samplers import TunedSampler
from epljax.fitting._settings import (
    Settings,
    check_size,
    require_tuned,
    with_unreported_ties,
)
from epljax.models.mixture._problem import MixtureProblem
from epljax.models.plain._plan import planned, prepare
from epljax.parameters._prior import Prior

# The search and the matching of labels grow with the square of the groups.
MOST_GROUPS = 20
# Warm-up holds some tens of square matrices of this side: about 2 GB at the limit.
_MOST_DIMENSIONS = 1_500
# Each chain holds a few floats for every row of every group: about 2 GB at the limit.
_MOST_GROUP_ROWS = 20_000_000


def checked_groups(groups: object, data: Rankings) -> int:
    """A number of groups that the data and the memory can bear."""
    groups = whole_number(groups, "groups", least=1)
    distinct = int((require_rankings(data)._distinct_fields().weight > 0).sum())
    limits = {
        f"the data hold only {distinct:,} distinct ranking{'s' * (distinct > 1)}": distinct,
        "the search for the best groups cannot be trusted with more": MOST_GROUPS,
        f"more groups of {data.n_items:,} items would not fit in memory": (
            _MOST_DIMENSIONS // (data.n_items + 1)
        ),
        f"more groups over {distinct:,} distinct rankings would not fit in memory": (
            _MOST_GROUP_ROWS // distinct
        ),
    }
    reason = min(limits, key=limits.__getitem__)
    if groups > (most := max(1, limits[reason])):
        raise InputError(
            Argument("groups"), f" can be at most {most} here, as {reason}; got {groups:,}."
        )
    return groups


def planned_mixture(data: Rankings, prior: Prior | None, settings: Settings) -> Plan:
    """One group is a single model, and is fitted as one."""
    if settings.groups is None or settings.groups == 1:
        return planned(data, prior, settings)
    problem = MixtureProblem.of(
        prepare(data, prior, settings.model, in_groups=True), groups=settings.groups
    )
    check_size(settings, problem.size)
    return Plan(
        data=data,
        prior=prior or Prior(),
        settings=replace(settings, sampler=TunedSampler(temper=False)),
        problem=problem,
    )


def asked(
    data: Rankings, prior: Prior | None, settings: Settings, groups: object
) -> tuple[Plan, list[Message]]:
    """The plan for a user's own data, and what they should know before it runs."""
    groups = checked_groups(groups, data)
    require_tuned(settings, "A mixture", may_temper=False)
    settings = with_unreported_ties(settings, "A mixture takes no tie for an outcome")
    fitted, model, reasons = settle(data, prior, settings.model)
    plan = planned_mixture(data, fitted, replace(settings, model=model, groups=groups))
    found = reasons + linking_cautions(data)
    if groups > 1 and only_pairs(data):
        found.append(
            (
                "Each row is taken to come from a new ranker, and one pair says next to nothing "
                "of its ranker's group. The groups found will mostly reflect the prior.",
            )
        )
    return plan, found
