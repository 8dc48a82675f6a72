"""Which model with a Gamma worth for each item a fit's settings call for."""

from dataclasses import replace

from epljax.analysis._support import linked_groups
from epljax.common._errors import Message
from epljax.data._rankings import Rankings
from epljax.fitting._data_limits import linking_cautions, settle
from epljax.fitting._plan import Plan
from epljax.fitting._problem import require_rankings
from epljax.fitting._settings import OUTCOME, Settings
from epljax.models.davidson._plan import with_settled_ties, with_tied_outcomes
from epljax.models.mixture._plan import planned_mixture
from epljax.parameters._prior import Prior


def plan_of_worths(data: Rankings, prior: Prior | None, settings: Settings) -> Plan:
    """The plan for the plain model, a mixture, or Davidson's model."""
    return with_tied_outcomes(planned_mixture(data, prior, settings))


def asked(data: Rankings, prior: Prior | None, settings: Settings) -> tuple[Plan, list[Message]]:
    """The plan for a single fit of a user's own data, and what they should know before it runs."""
    fitted, model, reasons = settle(require_rankings(data), prior, settings.model)
    settings = with_settled_ties(settings, data)
    plan = plan_of_worths(data, fitted, replace(settings, model=model))
    group = linked_groups(data, ties=settings.ties == OUTCOME)
    return plan, reasons + linking_cautions(data, group)
