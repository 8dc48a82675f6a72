"""What the draws of a regression answer: coefficients and effects, besides its predictions."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from epljax.analysis._draws import Draws, RowDraws
from epljax.analysis._positions import chances_of_first, expected_positions
from epljax.analysis._summary import interval
from epljax.common._errors import InputError
from epljax.fitting._plan import Plan
from epljax.fitting._record import Record
from epljax.fitting._settings import Settings
from epljax.models._order_posterior import Given
from epljax.models._posterior import read_only
from epljax.models.custom._plan import CustomProblem, with_fixed_order
from epljax.models.regression._answers import PredictingPosterior, Setting, two_settings
from epljax.models.regression._design import Design
from epljax.models.regression._effects import identified, term_effect, walk_path, walk_values
from epljax.models.regression._worths import Part, TermDraws, log_worths, row_draws
from epljax.runtime._devices import Place

if TYPE_CHECKING:
    import pandas as pd


_EFFECT_DRAWS = 1_000
# No term can have this name.
_TIE = "(tie)"


def _effect_columns(values: np.ndarray) -> dict[str, np.ndarray]:
    """From the changes in position and in first place, by draw."""
    columns: dict[str, np.ndarray] = {}
    for name, own in zip(("position", "first"), values, strict=True):
        lower, upper = interval(own)
        columns |= {name: own.mean(axis=0), f"{name}_lower": lower, f"{name}_upper": upper}
    return columns | {"better": (values[0] < 0).mean(axis=0)}


class RegressionPosterior(PredictingPosterior):
    """The draws of a regression, with its design."""

    def __init__(self, record: Record, place: Place | None, plan: Plan, design: Design) -> None:
        super().__init__(record, place)
        self._known_plan, self._design = plan, design

    @property
    def formula(self) -> str:
        """The terms, as they were given."""
        return self._design.formula

    @property
    def scale(self) -> float | None:
        """The prior standard deviation of the fixed coefficients, or None for the default."""
        return self._design.scale

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """Each term's draws, by (chain, draw) and then by its `levels`, if it has any.

        A varying effect and a walk also have a standard deviation, as "sd(1 | team)" and
        "sd(walk(season, team))". A slope is for one unit of its column, and a walk's step for one
        unit of time. A date counts in years. Where a tie is an outcome, "(tie)" is `tie`.
        """
        found = {}
        for coded, coefficients, sd in self._terms:
            found[coded.name] = coefficients if coded.name in self.levels else coefficients[:, 0]
            if coded.term.kind != "fixed":
                found[coded.term.sd_name] = sd
        if self.tie is not None:
            found[_TIE] = self.tie.ravel()
        shape = self.log_likelihood.shape
        return {name: read_only(x.reshape(*shape, *x.shape[1:])) for name, x in found.items()}

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The names along the last axis of `parameters`, for each term that has levels."""
        return {x.name: tuple(x.labels) for x in self._design.terms if x.levels != [()]}

    def coefficients(self, choice_order: ArrayLike | None = None) -> "pd.DataFrame":
        """Each coefficient's `mean`, `sd` and 90% interval, by term and level.

        A large coefficient means picked early, so they have a meaning only given a choice order.
        That is `choice_order`, with ranks counted from 0, or by default the most probable one. If
        the fit drew it too seldom, they are sampled afresh with it fixed.

        The table's `attrs` hold the `choice_order` (counted from 1), the number of `draws`, whether
        they are from a `separate` run, and whether they are `enough` and have `converged`.

        Where a shift of all the levels would cancel, each is shown less their mean. An interaction
        such as item:sex is shown less its mean over the sexes, if the term item can take that.
        """
        return self._coefficient_table(self._given(choice_order))

    def effects(
        self, *, between: Sequence[Setting] | None = None, field: object = None
    ) -> "pd.DataFrame":
        """What each term does to mean position and to the chance of first place.

        A row is for a term and a level, and its `contrast` says what changes: a number rises from
        its lower quartile to its upper, a level takes the place of an average one, or a walk goes
        from its first time to its last. That happens to one item of an observed ranking, and all
        else stays. `position` is the change in its mean position, so below 0 is better, and
        `first` is that in its chance of first place. Each has a 90% interval, as `position_lower`
        and so on. `better` is the probability that its position improves. All these hold whatever
        the choice order is.

        Args:
            between: Two settings of covariates, as for `at` in `predict`. The table then has a row
                for each item, with its change from the first to the second. `position_before` and
                `position_after` are its mean positions in each.
            field: With `between`, the `table` of `predict`.
        """
        import pandas as pd

        from epljax.analysis._conditions import noted

        if between is None:
            if field is not None:
                raise InputError("field applies only with between. For one field, use predict.")
            return self._effects.copy()
        names, draws, given = self._field_draws(field, two_settings(between), _EFFECT_DRAWS)
        before, after = (np.array([expected_positions(x), chances_of_first(x)]) for x in draws)
        means = {"position_before": before[0].mean(axis=0), "position_after": after[0].mean(axis=0)}
        table = pd.DataFrame(means | _effect_columns(after - before), pd.Index(names, name="item"))
        return noted(table.sort_values("position", kind="stable"), given)

    def walks(self) -> "pd.DataFrame":
        """Each walk through time, with the columns of `effects`, by term, level and time.

        It is the effect of the level as it then was, with its own constant, against the average
        of the levels at that time. Under the standard and reverse models, `rating` is its log
        odds against the average of all the levels, with `rating_lower` and `rating_upper`.
        """
        if not self._walk_names:
            raise InputError("The formula has no walk, such as walk(season, team).")
        return self._walks.copy()

    def _coefficient_table(self, given: Given) -> "pd.DataFrame":
        import pandas as pd

        terms = self._terms_of(given.reals)
        names, draws = list[tuple[str, str]](), []
        for coded, coefficients, sd in identified(terms):
            if coded.term.kind != "fixed":
                names.append((coded.term.sd_name, ""))
                draws.append(sd[:, None])
            names += [(coded.name, level) for level in coded.labels]
            draws.append(coefficients)
        values = np.concatenate(draws, axis=1)
        columns = {"mean": values.mean(axis=0), "sd": values.std(axis=0)}
        columns["lower"], columns["upper"] = interval(values)
        table = pd.DataFrame(columns, pd.MultiIndex.from_tuples(names, names=["term", "level"]))
        table.attrs = given.attrs | {"enough": given.enough}
        table.attrs["separate"] = table.attrs.pop("sampled_separately")
        return table

    def _plan_given(self, order: np.ndarray, settings: Settings) -> Plan:
        return with_fixed_order(self._known_plan, order, settings)

    @cached_property
    def _terms(self) -> list[TermDraws]:
        return self._terms_of(np.concatenate(self._record.draws.position.reals))

    def _terms_of(self, drawn: Float[np.ndarray, "draw real"]) -> list[TermDraws]:
        problem, ones = self._known_plan.problem, np.ones((len(drawn), 1))
        assert isinstance(problem, CustomProblem)
        reals = problem.start.with_reals(drawn).parameters
        return [
            TermDraws(coded, own.coefficients(reals), (coded.scale * ones * own.sd(reals))[:, 0])
            for coded, own in zip(
                self._design.terms, problem.functions.log_prior.terms, strict=True
            )
        ]

    @cached_property
    def _thinned_terms(self) -> tuple[list[TermDraws], np.ndarray]:
        """The identified terms at evenly spaced draws, and their choice orders."""
        size = self.log_likelihood.size
        draws = np.arange(count := min(size, _EFFECT_DRAWS)) * size // count
        return identified([term.at(draws) for term in self._terms]), self._pooled_orders[draws]

    @cached_property
    def _effects(self) -> "pd.DataFrame":
        import pandas as pd

        (terms, orders), tables = self._thinned_terms, {}
        for term in terms:
            levels, contrasts, values = term_effect(term, terms, self._design.entries, orders)
            columns = {"contrast": contrasts} | _effect_columns(values)
            tables[term.coded.name] = pd.DataFrame(columns, pd.Index(levels, name="level"))
        return pd.concat(tables, names=["term"])

    @cached_property
    def _walks(self) -> "pd.DataFrame":
        import pandas as pd

        (terms, orders), tables = self._thinned_terms, {}
        for walk in [term for term in terms if term.coded.times is not None]:
            names = [(":".join(level[:-1]), level[-1]) for level in walk.coded.levels]
            path = walk_path(walk, terms, self._design.entries, orders)
            index = pd.MultiIndex.from_tuples(names, names=["level", "time"])
            columns = _effect_columns(path)
            if self._has_ratings:
                rating = walk_values(walk, terms, of_all=True) * (-1 if orders[0, 0] else 1)
                columns["rating"] = rating.mean(axis=0)
                columns["rating_lower"], columns["rating_upper"] = interval(rating)
            tables[walk.coded.name] = pd.DataFrame(columns, index)
        return pd.concat(tables, names=["term"])

    @property
    def _walk_names(self) -> list[str]:
        return [coded.name for coded in self._design.terms if coded.times is not None]

    @cached_property
    def _pooled(self) -> Draws | RowDraws:
        parts, design = list(map(Part.fitted, self._terms)), self._design
        if design.entry_of_item is None:
            return row_draws(parts, design.entries, self._pooled_orders, self._place, self._log_tie)
        log_worth = log_worths(parts, slice(None), design.entry_of_item)
        centred = log_worth - log_worth.max(axis=1, keepdims=True)
        return replace(self._drawn, log_worth=centred)
