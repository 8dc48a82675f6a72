"""From a table to a draft: choose the question and the counts, and account for every column."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np

from epljax._errors import Argument, InputError, Message
from epljax._text import in_words, quote
from epljax.readers import _cells
from epljax.readers._draft import Draft
from epljax.readers._grid import Grid, refuse_formulas
from epljax.readers._options import ASK_COLUMNS, NO_COUNTS, Options
from epljax.readers.finding import _headings
from epljax.readers.finding._choice import aliases, choose, describe
from epljax.readers.finding._columns import Columns
from epljax.readers.finding._header import Table
from epljax.readers.finding._long import (
    ASK_LONG,
    rivals,
    rows_of,
    without_summary_rankers,
)
from epljax.readers.finding._questions import Question
from epljax.readers.finding._shape import upright, without_summaries
from epljax.readers.layouts._constants import check_constants
from epljax.readers.layouts._counts import find_counts, read_counts, read_weights
from epljax.readers.layouts._direction import doubt_the_side
from epljax.readers.layouts._long import from_long
from epljax.readers.layouts._picks import from_picks
from epljax.readers.layouts._search import last_resort, search
from epljax.readers.layouts._wide import from_wide

_TURNABLE = (None, "ranks", "orderings", "scores")


class Survey:
    """A table, and the ranking questions found in it."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        table.ids = self._named(options.ids)
        self.free = [j for j in range(table.body.width) if j != table.ids]
        by_rows = options.counts or options.weights
        if options.layout == "columns":
            if by_rows:
                raise InputError("A table with a ranking in each column has no counts or weights.")
            table = upright(table, options, None if options.columns is None else self._columns())
            self.options = options = replace(options, columns=None, layout=None, ids=None)
        elif (
            options.columns is None
            and options.ids is None
            and options.layout in _TURNABLE
            and not (table.upright or by_rows)
        ):
            table = upright(table, options, None)
        self.table = table = without_summaries(table, options)
        self.sample = Columns(table.body, options)
        self.counts, self.weights = self._named(options.counts), self._named(options.weights)
        named = {"counts": self.counts, "weights": self.weights, "ids": table.ids}
        for one, other in combinations(named, 2):
            if named[one] is not None and named[one] == named[other]:
                raise InputError(Argument(one), " and ", Argument(other), " name one column.")
        self.free = [j for j in range(table.body.width) if j not in named.values()]
        chosen = None if options.columns is None else self._columns()
        self.questions = search(table, self.sample, self.free, chosen, options)

    def _named(self, key: str | int | None) -> int | None:
        return None if key is None or key is False else self._column(key)

    def _column(self, key: str | int) -> int:
        """A name, or else a number from 1."""
        width = self.table.body.width
        wanted = _cells.clean(str(key)).casefold()
        named = [j for j in range(width) if wanted in map(str.casefold, self.table.names(j))]
        if isinstance(key, str) and len(named) == 1:
            return named[0]
        if wanted.isdecimal() and 1 <= float(wanted) <= width:
            return int(float(wanted)) - 1
        raise InputError(
            f"There is no single column {quote(key)}. Give a name or a number from 1 to {width}. "
            f"The columns are {self._titles(list(range(width)))}."
        )

    def _columns(self) -> tuple[int, ...]:
        keys = self.options.columns
        names = {name for row in self.table.header for name in row}
        if isinstance(keys, str):
            keys = [keys] if keys in names else keys.split(",")
        columns: list[int] = []
        for key in () if keys is None else keys:
            span = None if key in names else re.fullmatch(r"\s*(\d{1,9})-(\d{1,9})\s*", str(key))
            first, last = (
                self._column(int(k) if span else k) for k in (span.groups() if span else (key, key))
            )
            step = 1 if last >= first else -1
            columns += range(first, last + step, step)
        # In long form the first is the ranker, which `ids` may name too.
        may_be_long = self.options.layout == "long" or bool(self.options.best)
        is_long = may_be_long and columns[:1] == [self.table.ids]
        if (
            not columns
            or len(set(columns)) < len(columns)
            or set(columns[is_long:]) - set(self.free)
        ):
            raise InputError(Argument("columns"), " must name each column of the ranking once.")
        return tuple(columns)

    def _titles(self, columns: list[int]) -> str:
        return in_words([self.table.title(j) for j in columns], ", ", 40)

    def _id_column(self, unused: list[int]) -> int | None:
        """The column that best tells the rows apart: a ranker, an ID, or the row names."""
        table, sample = self.table, self.sample
        if self.options.ids is not None or table.labels:
            return table.ids
        found = []
        for j in unused:
            names, distinct = table.names(j), sample.all_differ(j) or len(table.body) == 1
            named = table.role(j) == "ranker" or any(map(_headings.is_id, names))
            answer = names and (sample.numeric[j] or table.role(j))
            first = j == 0 and distinct and not answer
            if sample.cells[j] and (named or first):
                found.append((not distinct, not named, j))
        return min(found)[-1] if found else None

    def _count_column(self, question: Question, unused: list[int]) -> int | None:
        table = self.table
        if self.options.counts is not None:
            return self.counts
        if self.options.best:  # Beside scores, a total is their sum.
            unused = [j for j in unused if table.role(j) == "count"]
        hint = (" ", *ASK_LONG) if not table.header and table.body.width == 3 else ()
        return find_counts(table, self.sample, question, unused, hint)

    def _multiples(
        self, body: Grid, counts: int | None
    ) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Each row's count and weight."""
        decimal, j = self.options.decimal, self.weights
        weights = None if j is None else read_weights(body.columns([j]), decimal)
        if counts is None:
            return None, weights
        remedy: Message = (", or name the decimal mark with ", Argument("decimal"))
        remedy += (". If the column holds survey weights, pass ", Argument("weights", counts + 1))
        remedy += (f", or if {self.table.title(counts)} is no count, pass ", NO_COUNTS)
        return read_counts(body.columns([counts]), remedy, decimal), weights

    def _long_draft(self, question: Question, counts: int | None, unused: list[int]) -> Draft:
        table, options = self.table, self.options
        if table.ids not in (None, question.columns[0]):
            raise InputError("In long form, ", Argument("ids"), " names the ranker. ", *ASK_LONG)
        body, cautions = rows_of(table.body, question.only), list[Message]()
        if options.summaries:
            body, cautions = without_summary_rankers(body, question.columns[0])
        if options.columns is None and not options.best:
            cautions += rivals(table, self.sample, question, unused)
        draft = from_long(body, question.columns, options, *self._multiples(body, counts))
        draft.id_name = (table.names(question.columns[0]) or ["ranker"])[-1]
        ranker, item, rank = map(table.title, question.columns)
        value = f"score {rank} ({options.best} is best)" if options.best else f"rank {rank}"
        draft.layout = f"long form, with ranker {ranker}, item {item} and {value}"
        draft.cautions += cautions
        return draft

    def draft(self) -> Draft:
        table, options, body = self.table, self.options, self.table.body
        questions = self.questions or last_resort(table, self.sample, self.free, options)
        question = choose(table, questions, options)
        if question.doubt is not None:
            rest = self._titles([j for j in question.columns if j != question.doubt])
            doubt = f"Cannot tell whether {table.title(question.doubt)} belongs to the ranking"
            raise InputError(f"{doubt} in {rest}. ", *ASK_COLUMNS)
        asked = {j for q in (question, *self.questions) for j in q.columns}
        unused = [j for j in self.free if j not in asked]
        counts = self._count_column(question, unused)
        constants = []
        if not (table.header or table.upright or options.columns or options.best):
            constants = check_constants(table, self.sample, question, unused, options)
        used = {*question.columns, counts, self.weights, question.only and question.only[0]}
        refuse_formulas(body, [j for j in range(body.width) if j in used])
        ids = None if question.long else self._id_column([j for j in unused if j != counts])
        if question.long:
            draft = self._long_draft(question, counts, unused)
        else:
            multiples = self._multiples(body, counts)
            if question.kind == "wide":
                draft = from_wide(table, self.sample, question.columns, options)
            else:
                draft = from_picks(table, question, options)
            draft.counts, draft.weights = multiples
            if ids is not None:
                draft.id_name, draft.ids = (table.names(ids) or ["id"])[-1], body.texts(ids)
            elif table.labels and options.ids is None:
                draft.id_name, draft.ids = table.labels
        notes = list(table.notes)
        if len(questions) > 1 or (aliases(table, question) and draft.layout.startswith("ranks")):
            notes.append(f"Question: {describe(table, question)}.")
        for name, j in (("IDs", ids), ("Counts", counts), ("Weights", self.weights)):
            notes += [] if j is None else [f"{name}: {table.title(j)}."]
        ignored = [j for j in range(body.width) if j not in used and j != ids]
        ignored = [j for j in ignored if table.names(j) or body.codes[:, j].any()]
        if ignored or body.unit != "column":
            notes.append(f"Columns ignored: {self._titles(ignored) or 'none'}.")
        draft.notes[:0] = notes
        found = {"ids": ids, "counts": counts, "decimal": options.best or self.weights}
        draft.detected[:0] = [*table.detected, "layout", "columns"]
        draft.detected += [name for name, value in found.items() if value is not None]
        draft.cautions += table.cautions
        if options.best and not question.long:
            draft.cautions += doubt_the_side(table, self.sample, question.columns, options)
        # In a few rows, and in the paper's bare numbers, an item that never moves is no surprise.
        usual = len(body) < 5 or (table.bare and all(self.sample.numeric))
        (draft.notes if usual else draft.cautions).extend(constants)
        if _cells.FORMULA in body.words:
            draft.cautions.append(
                "Formulas with no stored values, outside the ranking, were not read."
            )
        return draft
