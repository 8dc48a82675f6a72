"""Answers that say what they hold for: which fields, and which values of the covariates."""

import html
import textwrap
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import pandas as pd

from epljax.analysis._versus import Versus

# The `attrs` of an answer. A "field" is the size of the random fields that it averages over, and
# a "note" says the rest in words.
Conditions = Mapping[str, Any]
_WIDTH = 88


def in_a_sentence(conditions: Conditions) -> str:
    """
    >>> in_a_sentence({"field": 3})
    'Averaged over random fields of 3 that hold the item or the pair.'
    """
    size = conditions.get("field")
    fields = size and f"Averaged over random fields of {size} that hold the item or the pair."
    return " ".join(filter(None, [fields, conditions.get("note")]))


def with_footnote(text: str, conditions: Conditions) -> str:
    lines = textwrap.wrap(in_a_sentence(conditions), _WIDTH, break_on_hyphens=False)
    return "\n".join([text, *lines])


class NotedTable(pd.DataFrame):
    """A data frame that prints the conditions in its `attrs` under its figures."""

    @property
    def _constructor(self) -> type["NotedTable"]:
        return NotedTable

    def __repr__(self) -> str:
        return with_footnote(super().__repr__(), self.attrs)

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()  # type: ignore[misc]
        return table and f"{table}<p>{html.escape(in_a_sentence(self.attrs))}</p>"


class NotedVersus(Versus):
    """The same for one item against another."""

    attrs: Conditions = {}  # noqa: RUF012

    def __repr__(self) -> str:
        return with_footnote(super().__repr__(), self.attrs)


def noted(answer: Any, conditions: Conditions) -> Any:
    """A table or a `Versus` with these conditions, if there are any."""
    if not conditions:
        return answer
    result = NotedVersus(*answer) if isinstance(answer, Versus) else NotedTable(answer)
    result.attrs = {**getattr(answer, "attrs", {}), **deepcopy(conditions)}
    return result
