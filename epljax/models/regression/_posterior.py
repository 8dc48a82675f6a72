"""What the draws of a regression answer: coefficients and effects, besides its predictions."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from epljax.analysis._draws import Draws, RowDraws
from epljax.analysis._orders import canonical
from epljax.analysis._positions import chances_of_first, expected_positions
from epljax.analysis._summary import interval
from epljax.common._checks import permutations
from epljax.common._errors import InputError
from epljax.fitting._diagnostics import faults
from epljax.fitting._one import quietly
from epljax.fitting._plan import Plan
from epljax.fitting._record import Record
from epljax.fitting._settings import checked_settings
from epljax.models._posterior import read_only
from epljax.models.custom._plan import CustomProblem
from epljax.models.plain._given import ENOUGH_DRAWS
from epljax.models.regression._answers import PredictingPosterior, Setting, two_settings
from epljax.models.regression._design import Design
from epljax.models.regression._effects import identified, term_effect, walk_path
from epljax.models.regression._plan import plan_regression
from epljax.models.regression._worths import Part, TermDraws, log_worths, row_draws
from epljax.parameters._prior import Prior
from epljax.runtime._devices import Place

if TYPE_CHECKING:
    import pandas as pd


_EFFECT_DRAWS, _GIVEN_ESS = 1_000, 400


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
        self._given: dict[tuple[int, ...], Record] = {}

    @property
    def formula(self) -> str:
        return self._design.formula

    @property
    def scale(self) -> float | None:
        return self._design.scale

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """Each term's draws, by (chain, draw) and then by its `levels`, if it has any.

        A varying effect and a walk also have a standard deviation, as "sd(1 | team)" and
        "sd(walk(season, team))". A slope is for one unit of its column, and a walk's step for one
        unit of time. A date counts in years.
        """
        found = {}
        for coded, coefficients, sd in self._terms:
            found[coded.name] = coefficients if coded.name in self.levels else coefficients[:, 0]
            if coded.term.kind != "fixed":
                found[coded.term.sd_name] = sd
        shape = self.log_likelihood.shape
        return {name: read_only(x.reshape(*shape, *x.shape[1:])) for name, x in found.items()}

    @property
    def levels(self) -> dict[str, tuple[str, ...]]:
        """The names along the last axis of `parameters`, for each term that has levels."""
        return {x.name: tuple(x.labels) for x in self._design.terms if x.levels != [()]}

    def coefficients(self, choice_order: ArrayLike | None = None) -> "pd.DataFrame":
        """Each coefficient's `mean`, `sd` and 90% interval, by term and level.

        A large one means picked early, so they are given a choice order: a zero-based one that is
        named, or else the most probable. If under 200 draws have it, a `separate` run samples them
        with it fixed. The table's `attrs` say so, and hold the `choice_order` (one-based), the
        number of `draws`, and whether those are `enough`.

        Where a shift of all the levels would cancel, each is shown less their mean. An interaction
        such as item:sex is shown less its mean over the sexes, if the term item can take that.
        """
        if choice_order is None:
            return self._coefficient_table(self._top_orders(1).orders[0])
        order = permutations(choice_order, "choice_order", self.data._n_stages)
        if order.ndim != 1:
            raise InputError("choice_order must be one zero-based choice order.")
        return self._coefficient_table(canonical(order, self._alike))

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
        of the levels at that time.
        """
        if not self._walk_names:
            raise InputError("The formula has no walk, such as walk(season, team).")
        return self._walks.copy()

    def _coefficient_table(self, order: np.ndarray, *, sample: bool = True) -> "pd.DataFrame":
        """Without `sample`, it makes do with the draws that have the order, however few."""
        import pandas as pd

        is_given = (self._merged_orders == order).all(axis=2).ravel()
        terms, enough = [x.at(is_given) for x in self._terms], bool(is_given.sum() >= ENOUGH_DRAWS)
        if separate := sample and not enough and not is_given.all():
            if (key := tuple(order.tolist())) not in self._given:
                self._given[key] = self._sample_given(order)
            terms, enough = self._terms_of(self._given[key]), not faults(self._given[key])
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
        table.attrs = {"choice_order": tuple((order + 1).tolist()), "draws": len(values)}
        table.attrs |= {"separate": separate, "enough": enough}
        return table

    def _sample_given(self, order: np.ndarray) -> Record:
        """A short run on the same data, with the choice order fixed."""
        settings = checked_settings("extended", None, _GIVEN_ESS, None, None, None, self.seed)
        plan = plan_regression(self._design, Prior(choice_order=order), settings)
        return quietly(plan, self._place)

    @cached_property
    def _terms(self) -> list[TermDraws]:
        return self._terms_of(self._record)

    def _terms_of(self, record: Record) -> list[TermDraws]:
        problem, drawn = self._known_plan.problem, record.draws.position
        assert isinstance(problem, CustomProblem)
        reals = drawn.with_reals(drawn.reals.reshape(-1, drawn.reals.shape[2])).parameters
        ones = np.ones((record.draws.log_likelihood.size, 1))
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
            tables[walk.coded.name] = pd.DataFrame(_effect_columns(path), index)
        return pd.concat(tables, names=["term"])

    @property
    def _walk_names(self) -> list[str]:
        return [coded.name for coded in self._design.terms if coded.times is not None]

    @cached_property
    def _pooled(self) -> Draws | RowDraws:
        parts, design = list(map(Part.fitted, self._terms)), self._design
        if design.entry_of_item is None:
            return row_draws(parts, design.entries, self._pooled_orders, self._place)
        log_worth = log_worths(parts, slice(None), design.entry_of_item)
        centred = log_worth - log_worth.max(axis=1, keepdims=True)
        return Draws(centred, self._pooled_orders, place=self._place)
